"""Nothing in the output folder is lost, and what is written can be read back."""

import itertools
import os

import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.io.write import write_csv, write_together
from tests.io.helpers import LABELLED


def write(paths, text):
    write_together({path: lambda draft: draft.write_text(text) for path in paths}, paths)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")
def test_permissions_and_links_stay(tmp_path):
    target = tmp_path / "published.csv"
    target.write_text("old")
    target.chmod(0o640)
    link = tmp_path / "review.csv"
    link.symlink_to(target)

    write([link], "new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o640


def test_only_an_edited_file_is_kept_aside(tmp_path):
    path = tmp_path / "review.csv"
    write([path], "first")
    write([path], "second")
    assert contents(tmp_path) == {"review.csv": "second"}

    for number in (1, 2):
        path.write_text(f"notes {number}")
        with pytest.warns(bl.DataWarning, match=f"kept as review.edited-{number}.csv"):
            write([path], "third")
    assert sorted(contents(tmp_path).values()) == ["notes 1", "notes 2", "third"]


@pytest.mark.parametrize("failing_move", range(5))
def test_a_move_that_fails_undoes_the_others(tmp_path, monkeypatch, failing_move):
    edited, new, untouched = (tmp_path / name for name in ("a.csv", "new.csv", "b.csv"))
    write([edited, untouched], "old")
    edited.write_text("edited")
    before = contents(tmp_path)

    moves = itertools.count()
    rename = os.rename

    def rename_unless_locked(source, target):
        if next(moves) == failing_move:
            raise PermissionError(13, "The file is open in another program")
        rename(source, target)

    monkeypatch.setattr(os, "rename", rename_unless_locked)
    with pytest.raises(PermissionError):
        write([edited, new, untouched], "new")
    assert contents(tmp_path) == before


def test_a_long_cell_and_a_carriage_return_come_back(tmp_path):
    rows = LABELLED.assign(text=["word " * 30_000 + "end", "first\rsecond", "c", "d"])
    path = tmp_path / "in.csv"
    write_csv(rows, path)
    assert pd.read_csv(path).equals(rows)
    assert bl.read_table(path).to_dict("list") == rows.to_dict("list")
