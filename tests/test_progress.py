"""The line that says what a long job is doing, in a terminal and in a notebook."""

import signal
import sys
import threading
from types import SimpleNamespace

import numba
import pytest

import bayeslabels as bl
from bayeslabels import progress
from bayeslabels.inference import search


@pytest.fixture
def wait_in_a_fit(monkeypatch):
    """Give what makes the next fit stop in its middle to do something."""
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "REFRESH_SECONDS", 0.01)
    naming = search.naming
    return lambda act: monkeypatch.setattr(search, "naming", lambda *x: (act(), naming(*x))[1])


def terminal(monkeypatch):
    written = []
    seen = threading.Event()

    def write(text):
        written.append(text)
        seen.set()

    stream = SimpleNamespace(isatty=lambda: True, write=write, flush=lambda: None)
    monkeypatch.setattr(sys, "stderr", stream)
    return written, seen


def test_a_terminal_gets_a_line_that_an_interrupt_clears(noisy, wait_in_a_fit, monkeypatch):
    written, seen = terminal(monkeypatch)
    wait_in_a_fit(lambda: seen.wait(30) and signal.default_int_handler(signal.SIGINT, None))
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        bl.UncertainLabels(noisy[0], "label").fit()
    assert "Fitting" in written[0]
    assert "".join(written).endswith("\r\x1b[K\r")
    assert not progress.STEPS
    assert threading.active_count() <= threads


def test_a_notebook_gets_one_display_that_is_updated(noisy, wait_in_a_fit, monkeypatch):
    shown = []
    seen = threading.Event()

    def display(contents, **options):
        shown.append(contents["text/plain"])
        seen.set()
        return SimpleNamespace(update=lambda contents, raw: shown.append(contents["text/plain"]))

    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=True))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    wait_in_a_fit(lambda: seen.wait(30))
    bl.UncertainLabels(noisy[0], "label").fit()
    assert shown[0].startswith("Fitting")
    assert shown[-1] == ""


def test_progress_can_be_refused(noisy, wait_in_a_fit, monkeypatch):
    written, seen = terminal(monkeypatch)
    wait_in_a_fit(lambda: seen.wait(0.03))
    bl.UncertainLabels(noisy[0], "label").sample(method="laplace", progress=False)
    assert written == []


def test_a_warning_from_inside_a_job_points_at_the_users_line():
    votes = bl.datasets.simulate_annotators(50, votes=1)[0]
    with pytest.warns(bl.FitWarning) as caught:
        bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
    assert {warning.filename for warning in caught} == {__file__}


def test_other_peoples_numba_functions_still_compile(noisy_fit):
    """PyTensor generates functions that have no module."""
    function = eval("lambda x: x + 1", {})
    assert function.__module__ is None
    assert numba.njit(function)(1) == 2
