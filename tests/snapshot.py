"""Record the results of many seeded calls, to show that a change of code changes no behaviour.

    python -m tests.snapshot record FOLDER [WORD ...]      before the change
    python -m tests.snapshot compare FOLDER [WORD ...]     after it

Words pick the scenarios whose names contain one of them. Only public calls are made. The records
depend on the machine and on the libraries' versions, so they are not committed.
"""

import argparse
import contextlib
import io
import os
import pickle
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayeslabels as bl
from bayeslabels.cli import main as command
from bayeslabels.lazy import uncompiled
from tests import cases

TOLERANCE = 1e-6  # for a changed order of sums, carried through an optimiser
WITHOUT_ARGUMENTS = [
    "annotators",
    "apparent_error",
    "calls",
    "cell_probabilities",
    "class_shares",
    "correlations",
    "discriminant_vectors",
    "impact",
    "noise_rates",
    "odds_ratios",
    "probabilities",
    "probability_interval",
    "profiles",
    "review",
    "scores",
    "standard_errors",
    "summary",
    "to_relabel",
    "bic",
    "log_likelihood",
    "params",
    "selection",
]


def outcome(call):
    """Give a call's value, or the words of its refusal."""
    try:
        value = call()
        return value() if callable(value) else value
    except bl.InputError as error:
        return str(error)


def describe(result, rows=None, whole=False):
    """Gather what a result says. `whole` adds what is slow: the checks, the report, the file."""
    names = [name for name in WITHOUT_ARGUMENTS if name in dir(result)]
    values = {name: outcome(partial(getattr, result, name)) for name in names}
    values["repr"] = repr(result)
    values["names"] = [name for name in dir(result) if not name.startswith("_")]
    values["explain"] = outcome(lambda: repr(result.explain(result.review().index[0])))
    if rows is not None:
        values["predict"] = outcome(lambda: result.predict_proba(rows[:20]))
    if whole:
        values["checks"] = result.checks()
        with tempfile.TemporaryDirectory() as folder:
            page = result.report(Path(folder, "report.html")).read_text()
            loaded = bl.load(result.save(Path(folder, "result.nc")))
        values["report"] = re.sub(r"<svg.*?</svg>|base64,[^\"]*", "", page, flags=re.S)
        values["loaded"] = describe(loaded, rows)
    return values


def pymc_values(model):
    """Give the names in a model's PyMC model, and its log densities near its start."""
    with uncompiled():
        graph = model.to_pymc()
        point = {name: value + 0.01 for name, value in graph.initial_point().items()}
        dims = {name: tuple(dims) for name, dims in graph.named_vars_to_dims.items()}
        terms = graph.point_logps(point, round_vals=8)
    return {"names": sorted(graph.named_vars), "dims": dims, "log densities": terms}


def with_kernel(name):
    model, rows, _ = cases.build(name)
    whole = name in cases.CORE
    posterior = model.sample(100, 2, progress=False)
    return {
        "model": repr(model),
        "priors": repr(model.priors),
        "fit": describe(model.fit(regularize=cases.CASES[name].regularize), rows, whole),
        "posterior": describe(posterior, rows, name in ("uncertain", "units")),
        "loo": outcome(lambda: posterior.loo().elpd),
        "laplace": model.sample(50, 1, method="laplace", progress=False).params,
    }


def by_row(kind):
    """Fit one of the options that run on PyMC."""
    rows, _ = bl.datasets.simulate_uncertain_labels(200, 2, 2, epsilon=0.1)
    side = rows.assign(site=list("abcd") * 50, age=np.linspace(20, 60, 200))
    partly = side.assign(label=rows["label"].mask(np.arange(200) % 3 > 0))
    features = ["x1", "x2"]
    model = {
        "noise_by": lambda: bl.UncertainLabels(side, "label", features, noise_by=["site", "age"]),
        "covariates": lambda: bl.PartialLabels(partly, "label", features, covariates="age"),
        "missing": lambda: bl.PartialLabels(
            partly, "label", features, missing_labels="uncertainty"
        ),
        "poisson": lambda: bl.UncertainLabels(
            (rows[features] + 5).abs().round(), rows["label"], density="poisson"
        ),
    }[kind]()
    return {"fit": describe(model.fit(regularize=True, starts=1), side), "pymc": pymc_values(model)}


def crowd():
    votes, truth = bl.datasets.simulate_annotators(150)
    roles = {"item": "item", "annotator": "annotator"}
    model = bl.Annotators(votes, "label", **roles, gold=truth[:10], hard=0.2)
    return {
        "fit": describe(model.fit(), votes, whole=True),
        "posterior": describe(model.sample(50, 1, progress=False)),
        "pymc": pymc_values(model),
        "consensus": describe(bl.consensus(votes, "label", **roles, quick=True), votes, True),
    }


def audit(quick):
    rows, truth = cases.mixed()
    rows["site"] = np.resize(list("abc"), len(rows))
    result = bl.audit(rows, "label", quick=quick, noise_by="site" if quick else None)
    checked = result.with_checks(truth[result.to_check(40)])
    decisions = result.review()[:10].assign(decision="change")
    return {
        "first": describe(result, rows, whole=True),
        "checked": describe(checked),
        "corrected": result.corrected(decisions),
        "second": describe(bl.audit(rows, "label", quick=True, decisions=decisions)),
    }


def partitions():
    import dask.dataframe as dd

    values = {}
    for name in ("uncertain", "latent", "units"):
        case = cases.CASES[name]
        fit = case.model(dd.from_pandas(case.simulate()[0], 3), **case.options).fit()
        values[name] = {"repr": repr(fit), "params": fit.params, "review": fit.review().compute()}
    result = bl.audit(dd.from_pandas(cases.mixed()[0], 2), "label", quick=True)
    return values | {"audit": {"repr": repr(result), "review": result.review().compute()}}


def comparison():
    rows = cases.build("uncertain")[1]
    models = {noise: bl.UncertainLabels(rows, "label", noise=noise) for noise in ("common", "none")}
    posteriors = {name: model.sample(100, 2, progress=False) for name, model in models.items()}
    fit = models["common"].fit()
    return {
        "compare": pd.DataFrame(bl.compare(posteriors)),
        "tree": posteriors["common"].to_arviz()["posterior"].to_dataset(),
        "test": repr(fit.test_epsilon()),
        "error rates": fit.error_rates(20, leave_one_out=False),
        "auto": describe(bl.LatentClasses(cases.build("latent")[1]).fit(starts=3)),
    }


def commands():
    values = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cases.mixed()[0].to_excel("labels.xlsx", index=False)
        cases.balanced()[0].to_csv("firms.csv", sep=";", decimal=",", index=False)
        for words in ("audit labels.xlsx --label label", "units firms.csv --factor 10"):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                command([*words.split(), "--quick", "--out", words[:5]])
            values[words] = printed.getvalue()
        return values | {str(path): pd.read_csv(path) for path in Path().glob("*/review.csv")}


SCENARIOS = {f"model: {name}": partial(with_kernel, name) for name in cases.CASES}
SCENARIOS |= {
    f"pymc: {name}": lambda n=name: pymc_values(cases.build(n)[0]) for name in cases.CASES
}
SCENARIOS |= {
    f"by row: {kind}": partial(by_row, kind)
    for kind in ("noise_by", "covariates", "missing", "poisson")
}
SCENARIOS |= {"audit: quick": partial(audit, True), "audit: default": partial(audit, False)}
SCENARIOS |= {call.__name__: call for call in (crowd, partitions, comparison, commands)}


def differences(old, new, path):
    """Yield a line for each place where two records differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() | new.keys():
            yield from differences(old.get(key, "absent"), new.get(key, "absent"), f"{path}/{key}")
        return
    close = {"rtol": TOLERANCE, "atol": TOLERANCE}
    try:
        if isinstance(old, pd.DataFrame | pd.Series):
            pd.testing.assert_frame_equal(pd.DataFrame(old), pd.DataFrame(new), **close)
        elif isinstance(old, xr.Dataset | xr.DataArray):
            xr.testing.assert_allclose(old, new, **close)
        elif isinstance(old, float):
            np.testing.assert_allclose(old, new, **close)
        elif isinstance(old, str) and old != new:
            first = len(os.path.commonprefix([old, str(new)]))  # noqa: RUF071
            around = slice(max(0, first - 40), first + 80)
            yield f"{path}: {old[around]!r} is now {str(new)[around]!r}"
        else:
            np.testing.assert_equal(np.asarray(old, object), np.asarray(new, object))
    except (AssertionError, TypeError, ValueError) as error:
        yield f"{path}: {str(error)[:400]}"


def main(action, folder, words):
    folder.mkdir(parents=True, exist_ok=True)
    found = []
    for name, scenario in SCENARIOS.items():
        if words and not any(word in name for word in words):
            continue
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            values = scenario()
        ours = (bl.DataWarning, bl.FitWarning)
        values["warnings"] = sorted({str(w.message) for w in caught if w.category in ours})
        path = folder / re.sub(r"\W+", "_", name)
        if action == "record":
            path.write_bytes(pickle.dumps(values))
        else:
            found += differences(pickle.loads(path.read_bytes()), values, name)
    print("\n".join(found) or "No differences.")
    return bool(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("words", nargs="*")
    sys.exit(main(**vars(parser.parse_args())))
