"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pymc as pm
import pytest

from bayeslabels.cli import main
from bayeslabels.lazy import uncompiled

ROOT = Path(__file__).parents[1]
FOLDERS = ["docs", "docs/models", "docs/reference"]
MANUAL = [ROOT / "README.md", *(page for x in FOLDERS for page in sorted(ROOT.glob(f"{x}/*.md")))]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.S | re.M)
WITH_EXAMPLES = [page for page in MANUAL if EXAMPLE.search(page.read_text())]
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayeslabels.DataWarning", "ignore::bayeslabels.FitWarning"
)


def sample_briefly(model=None):
    """Stand in for `pm.sample` with a few steps in NumPy, as compiling a model takes a minute."""
    options = {"draws": 25, "tune": 5, "chains": 2, "cores": 1, "random_seed": 0, "quiet": True}
    with uncompiled():
        step = pm.NUTS(model=model, max_treedepth=2, early_max_treedepth=2)
        return pm.sample(step=step, model=model, **options)


def run_examples(page, sampler):
    """Run a page's Python blocks and commands in order, with `sampler` for its `pm.sample`."""
    blocks = EXAMPLE.findall(page.read_text())
    assert blocks

    names = {"sampler_under_test": sampler}
    for language, code in blocks:
        if language == "python":
            source = code.replace("pm.sample(", "sampler_under_test(")
            exec(compile(source, page.name, "exec"), names)
        for line in re.findall(r"^bayeslabels (.*)", code, re.M):
            assert main(shlex.split(line, comments=True)) == 0


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page, sample_briefly)


@pytest.mark.slow
def test_an_extended_model_runs_with_pymcs_full_chains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(ROOT / "docs/pymc.md", pm.sample)


def test_links_lead_somewhere():
    for page in [
        *MANUAL,
        ROOT / "CONTRIBUTING.md",
        ROOT / "models/README.md",
        *ROOT.glob("reports/*.md"),
    ]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
                ]
