"""Nothing in the output folder is lost."""

import os

import pytest

import bayeslabels as bl
from bayeslabels.io.write import write_together


def write(paths, text):
    write_together({path: lambda draft: draft.write_text(text) for path in paths}, paths)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")
def test_permissions_and_links_stay(tmp_path):
    (target := tmp_path / "published.csv").write_text("old")
    (link := tmp_path / "review.csv").symlink_to(target)
    target.chmod(0o640)
    write([link], "new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


def test_only_an_edited_file_is_kept_aside(tmp_path):
    write([path := tmp_path / "review.csv"], "first")
    write([path], "second")
    assert contents(tmp_path) == {"review.csv": "second"}
    for number in (1, 2):
        path.write_text(f"notes {number}")
        with pytest.warns(bl.DataWarning, match=f"kept as review.edited-{number}.csv"):
            write([path], "third")
    assert sorted(contents(tmp_path).values()) == ["notes 1", "notes 2", "third"]


@pytest.mark.parametrize("failing", range(5))
def test_a_move_that_fails_undoes_the_others(tmp_path, monkeypatch, failing):
    paths = [tmp_path / name for name in ("a.csv", "new.csv", "b.csv")]
    write(paths[::2], "old")
    paths[0].write_text("edited")
    before, calls, rename = contents(tmp_path), iter(range(99)), os.rename

    def locked(source, target):
        if next(calls) == failing:
            raise PermissionError(13, "The file is open in another program")
        rename(source, target)

    monkeypatch.setattr(os, "rename", locked)
    with pytest.raises(PermissionError):
        write(paths, "new")
    assert contents(tmp_path) == before
