"""Give each public name a page in the reference, from what the package exports."""

import inspect
import shutil
from pathlib import Path

import bayeslabels as bl

FOLDER = Path(__file__).parents[1] / "reference" / "python"
RESULTS = (bl.Audit, bl.Fit, bl.Posterior)

# Classes that users meet only as what a method returns.
RETURNED = (
    "bayeslabels.results.explanations.Explanation",
    "bayeslabels.papers.partial_labels.linear_rule.LinearRule",
    "bayeslabels.report.diagnostics.Diagnostics",
)


def subclasses(kind):
    for subclass in kind.__subclasses__():
        yield subclass
        yield from subclasses(subclass)


def sections():
    """Sort the full names of all public things under headings."""
    exports = {name: getattr(bl, name) for name in [*bl.__all__, "UncertainLabelsClassifier"]}

    def named(test):
        return [f"bayeslabels.{name}" for name, value in exports.items() if test(value)]

    def is_error(value):
        return inspect.isclass(value) and issubclass(value, Exception)

    of_papers = [kind for result in RESULTS for kind in subclasses(result)]
    return {
        "Functions": named(inspect.isfunction),
        "Models": named(lambda x: inspect.isclass(x) and x not in RESULTS and not is_error(x)),
        "Results": [*named(lambda value: value in RESULTS), *RETURNED],
        "What each model adds to Fit and Posterior": sorted(
            f"{x.__module__}.{x.__name__}" for x in of_papers
        ),
        "Example data": [f"bayeslabels.datasets.{name}" for name in bl.datasets.__all__],
        "Errors and warnings": named(is_error),
    }


def summary(names):
    """Write the directive that tabulates some names, and makes their pages."""
    options = ["   :toctree: .", "   :nosignatures:", ""]
    return "\n".join([".. autosummary::", *options, *(f"   ~{name}" for name in names), ""])


def write_lists(app, config):
    remove_pages(app, None)
    FOLDER.mkdir()
    for number, (heading, names) in enumerate(sections().items()):
        page = f"{heading}\n{'=' * len(heading)}\n\n{summary(names)}"
        (FOLDER / f"part{number}.rst").write_text(page, encoding="utf-8")

    # No page lists what a class inherits from these.
    foreign_bases = "BaseEstimator, ClassifierMixin, _MetadataRequester, BaseException, tuple"
    config.autosummary_context = {"foreign_bases": foreign_bases}


def list_parts(app, name, source):
    if name == "reference/api":
        source[0] += "\n```{toctree}\n:glob:\n:maxdepth: 2\n:titlesonly:\n\npython/part*\n```\n"


def remove_pages(app, error):
    shutil.rmtree(FOLDER, ignore_errors=True)


def setup(app):
    app.connect("config-inited", write_lists)
    app.connect("source-read", list_parts)
    app.connect("build-finished", remove_pages)
    return {"parallel_read_safe": True}
