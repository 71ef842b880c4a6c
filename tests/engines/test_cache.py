"""A kernel cache that is damaged, or takes no data, only costs a compilation."""

import os

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from bayeslabels.engines.compiled.kernels import compile as kernels


def double(x):
    return 2 * x


COMPILERS = {
    "entry": lambda: kernels.entry(double),
    "callback": lambda: kernels.callback(double, numba.float64(numba.float64)).ctypes,
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "cache_folder", lambda: str(tmp_path))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kind", COMPILERS)
def test_a_truncated_file_is_written_again(tmp_path, kind, pattern):
    COMPILERS[kind]()(1.0)
    (path,) = tmp_path.rglob(pattern)
    os.truncate(path, half := path.stat().st_size // 2)
    assert COMPILERS[kind]()(2.0) == 4
    assert path.stat().st_size > half


@pytest.mark.parametrize("kind", COMPILERS)
def test_a_full_disk_stops_nothing(monkeypatch, kind):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert COMPILERS[kind]()(2.0) == 4
