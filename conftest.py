"""The setting in which the examples of the docstrings run."""

import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "agg")  # so that no plot opens a window


@pytest.fixture(autouse=True)
def tidy_example(request):
    """Run an example in an empty folder, and close its figures afterwards."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return

    folder = request.getfixturevalue("tmp_path")
    request.getfixturevalue("monkeypatch").chdir(folder)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
