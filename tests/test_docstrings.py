"""Every public call documents each of its arguments."""

import inspect
import re

import pytest

import bayeslabels as bl

RESULTS = [bl.Fit, bl.Posterior, bl.Audit]


def subclasses(kind):
    for subclass in kind.__subclasses__():
        yield subclass
        yield from subclasses(subclass)


def public_calls():
    """Name the exported functions and classes, and the methods of those and of every result."""
    exports = {name: getattr(bl, name) for name in [*bl.__all__, "UncertainLabelsClassifier"]}
    exports |= {name: getattr(bl.datasets, name) for name in bl.datasets.__all__}
    classes = [value for value in exports.values() if inspect.isclass(value)]
    classes += [subclass for result in RESULTS for subclass in subclasses(result)]

    calls = {
        name: value
        for name, value in exports.items()
        if callable(value) and not name.endswith(("Error", "Warning"))
    }
    for kind in classes:
        for name, member in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_") and member.__module__.startswith("bayeslabels"):
                calls[member.__qualname__] = member
    return calls


CALLS = public_calls()


def documented(call):
    """Give the names that head an entry of a numpydoc docstring, such as `draws, tune : int`."""
    heads = re.findall(
        r"^((?:\*{0,2}\w+, )*\*{0,2}\w+)(?: :.*)?$", inspect.getdoc(call) or "", re.M
    )
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("name", CALLS)
def test_the_docstring_has_an_entry_for_every_argument(name):
    arguments = set(inspect.signature(CALLS[name]).parameters) - {"self"}
    assert arguments - documented(CALLS[name]) == set()
