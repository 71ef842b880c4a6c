"""Every public call documents its arguments and what it returns, and has an example.

This file checks that the examples are there. pytest runs them as doctests of the package.
"""

import ast
import builtins
import doctest
import functools
import inspect
import re

import pytest

import bayeslabels as bl
from bayeslabels.papers.partial_labels.linear_rule import LinearRule
from bayeslabels.papers.uncertain_labels.ratio_tests import RatioTest
from bayeslabels.report.diagnostics import Diagnostics
from bayeslabels.results.explanations import Explanation

RESULTS = [bl.Fit, bl.Posterior, bl.Audit]
RECORDS = [Diagnostics, Explanation, LinearRule, RatioTest]  # users get these, and never make one
ALWAYS_RAISES = {"AnnotatorFit.error_rates"}
NUMPYDOC_SECTIONS = [  # those that apply to this library, in numpydoc's order
    "Parameters",
    "Attributes",
    "Returns",
    "Raises",
    "Warns",
    "See Also",
    "Notes",
    "References",
    "Examples",
]


def subclasses(kind):
    for subclass in kind.__subclasses__():
        yield subclass
        yield from subclasses(subclass)


def is_ours(thing):
    return thing.__module__.startswith("bayeslabels")


def public_members(kinds, is_wanted):
    """Give the members of some classes that have no leading underscore."""
    for kind in kinds:
        for name, member in inspect.getmembers(kind, is_wanted):
            if not name.startswith("_"):
                yield member


def is_property(member):
    return isinstance(member, property | functools.cached_property)


def getter(member):
    return member.fget if isinstance(member, property) else member.func


def by_name(things):
    return {thing.__qualname__: thing for thing in things if is_ours(thing)}


EXPORTS = [getattr(bl, name) for name in [*bl.__all__, "UncertainLabelsClassifier"]]
EXPORTS += [getattr(bl.datasets, name) for name in bl.datasets.__all__]
CLASSES = by_name(
    [
        *filter(inspect.isclass, EXPORTS),
        *(subclass for result in RESULTS for subclass in subclasses(result)),
        *RECORDS,
    ]
)
CONSTRUCTORS = by_name(
    kind for kind in EXPORTS if inspect.isclass(kind) and not issubclass(kind, Exception)
)
FUNCTIONS = by_name(
    [*filter(inspect.isfunction, EXPORTS), *public_members(CLASSES.values(), inspect.isfunction)]
)
PROPERTIES = by_name(map(getter, public_members(CLASSES.values(), is_property)))

CALLS = CONSTRUCTORS | FUNCTIONS
WITH_EXAMPLES = CALLS | by_name(RECORDS) | {"bayeslabels": bl, "datasets": bl.datasets}
EVERYTHING = WITH_EXAMPLES | CLASSES | PROPERTIES


def docstring(thing):
    """Give a thing's own docstring. An inherited one would describe something else."""
    return inspect.cleandoc(thing.__doc__ or "")


def sections(thing):
    """Map the title of each section of a numpydoc docstring to its text."""
    _, *parts = re.split(r"^(\S.*)\n-{3,}\n", docstring(thing), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """Give the first line of each entry of a section that has a description under it."""
    return re.findall(r"^(\S.*)\n +\S", section, re.M)


def names_in(section):
    """Give the names that a section describes, in entries such as `draws, tune : int`."""
    heads = [line.partition(" :")[0] for line in described(section)]
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


def examples_that_run(thing):
    examples = doctest.DocTestParser().get_examples(sections(thing).get("Examples", ""))
    return [example for example in examples if not example.options.get(doctest.SKIP)]


def undefined_names(source):
    """Give the names that some code reads, and neither imports nor defines."""
    read = set()
    defined = set(dir(builtins))
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Name(id=name, ctx=ast.Load()):
                read.add(name)
            case ast.Name(id=name) | ast.arg(arg=name) | ast.ExceptHandler(name=name):
                defined.add(name)
            case ast.ClassDef(name=name) | ast.FunctionDef(name=name):
                defined.add(name)
            case ast.alias(name=name, asname=alias):
                defined.add(alias or name.partition(".")[0])
    return read - defined


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_docstring_opens_with_one_line_and_has_only_numpydocs_sections(name):
    summary = docstring(EVERYTHING[name]).partition("\n\n")[0]
    assert summary.endswith(".")
    assert "\n" not in summary

    titles = list(sections(EVERYTHING[name]))
    assert titles == [title for title in NUMPYDOC_SECTIONS if title in titles]


@pytest.mark.parametrize("name", CALLS)
def test_the_docstring_describes_every_argument_in_order(name):
    arguments = [each for each in inspect.signature(CALLS[name]).parameters if each != "self"]
    assert names_in(sections(CALLS[name]).get("Parameters", "")) == arguments


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_describes_what_is_returned(name):
    title = "Raises" if name in ALWAYS_RAISES else "Returns"
    assert described(sections(FUNCTIONS[name]).get(title, ""))


@pytest.mark.parametrize("kind", RECORDS)
def test_the_docstring_describes_every_field(kind):
    assert names_in(sections(kind)["Attributes"]) == list(inspect.signature(kind).parameters)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_shows_its_output_and_stands_alone(name):
    examples = examples_that_run(WITH_EXAMPLES[name])
    assert any(example.want for example in examples)
    # A doctest can see its module's names, which a reader who copies it cannot.
    assert undefined_names("".join(example.source for example in examples)) == set()
