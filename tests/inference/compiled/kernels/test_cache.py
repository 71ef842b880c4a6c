"""A kernel cache that is damaged, or takes no data, only costs a compilation."""

import os

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from bayeslabels.inference.compiled.kernels import compile as kernels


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
    half = path.stat().st_size // 2
    os.truncate(path, half)
    assert COMPILERS[kind]()(2.0) == 4
    assert path.stat().st_size > half


@pytest.mark.parametrize("kind", COMPILERS)
def test_a_full_disk_stops_nothing(monkeypatch, kind):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert COMPILERS[kind]()(2.0) == 4


def test_a_lost_index_and_a_failed_write_never_give_the_code_for_other_types(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    kernels.entry(double)(1)
    (index,) = tmp_path.rglob("*.nbi")
    os.truncate(index, 0)
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        kernels.entry(double)(1.25)
    assert kernels.entry(double)(1.25) == 2.5


def test_without_a_cache_folder_nothing_is_kept_beside_the_source(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(kernels, "cache_folder", lambda: str(tmp_path / "file" / "cache"))
    compiled = kernels.entry(double)
    assert compiled(2.0) == 4
    assert compiled.stats.cache_path is None
