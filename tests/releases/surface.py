"""Describe the public surface. `python -m tests.releases.surface` prints it, to pin a release."""

import argparse
import dataclasses
import inspect
import json
import warnings

import bayeslabels as bl
from bayeslabels.cli import build_parser
from tests.cases import CASES, build


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(thing):
    """Map each member without a leading underscore to its parameters, or to None."""
    kind = type(thing)
    return {
        name: parameters(getattr(kind, name))
        if inspect.isfunction(getattr(kind, name, None))
        else None
        for name in dir(thing)
        if not name.startswith("_") and name not in ("definition", "record")
    }


def exports():
    named = {name: getattr(bl, name) for name in [*bl.__all__, "UncertainLabelsClassifier"]}
    named |= {f"datasets.{name}": getattr(bl.datasets, name) for name in bl.datasets.__all__}
    return {
        name: parameters(value)
        if callable(value) and not name.endswith(("Error", "Warning"))
        else None
        for name, value in named.items()
    }


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        f"{command} {name}": None
        for command, parser in commands.choices.items()
        for action in parser._actions
        for name in action.option_strings or [action.dest]
    }


def objects():
    """Yield an instance of every type that the public functions return."""
    for name in ("uncertain", "partial", "latent", "profile", "units"):
        model = build(name)[0]
        yield from (model, model.fit(), model.sample(25, 1, progress=False))
    model, rows, _ = build("uncertain")
    yield from (bl.audit(rows, "label", quick=True), model.priors, model.fit().test_epsilon())
    yield from (model.sample(25, 1, progress=False).diagnostics, build("partial")[0].fit().rule())
    votes = bl.datasets.simulate_annotators(60)[0]
    roles = {"item": "item", "annotator": "annotator"}
    model = bl.Annotators(votes, "label", **roles)
    yield from (model, model.fit(), model.sample(25, 1, progress=False))
    yield bl.consensus(votes, "label", **roles, quick=True)


def surface():
    with warnings.catch_warnings(action="ignore"):
        described = {"exports": exports(), "flags": flags()}
        for thing in objects():
            described[type(thing).__name__] = members(thing)
            if dataclasses.is_dataclass(thing):
                described[type(thing).__name__]["__init__"] = parameters(type(thing))
        for name in CASES:
            variables = set(build(name)[0].to_pymc().named_vars)
            described[f"PyMC model: {name}"] = dict.fromkeys(sorted(variables))
    return described


if __name__ == "__main__":
    lines = [
        json.dumps([group, name, value])
        for group, names in surface().items()
        for name, value in names.items()
    ]
    print("\n".join(lines))
