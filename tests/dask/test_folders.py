"""Folders of Parquet files: how they are read, and the commands that run on them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.cli import main
from bayeslabels.dask import folders
from bayeslabels.io.write import write_together
from tests.cases import accounts


@pytest.fixture
def run(cluster, tmp_path, monkeypatch):
    """Write rows as a folder of three files, and run a command against the cluster."""
    monkeypatch.chdir(tmp_path)

    def run(command, rows=None):
        (tmp_path / "rows").mkdir(exist_ok=True)
        for number, part in enumerate([] if rows is None else np.array_split(rows.index, 3)):
            rows.loc[part].to_parquet(f"rows/{number}.parquet")
        return main([*command.split(), "--scheduler", cluster.scheduler.address])

    return run


@pytest.mark.usefixtures("unrendered_figures")
def test_audit_and_predict_cover_every_row_of_a_folder(run, capsys, tmp_path):
    rows, truth = datasets.simulate_uncertain_labels(1200, 2, distance=8)
    rows = rows.assign(
        label=rows["label"].mask(rows.index == 7), firm=rows.index.map("{:04}".format)
    )
    assert run("audit rows --label label --out out --id firm", rows) == 0
    assert "90% interval" in capsys.readouterr().out
    review = pd.read_parquet("out/review.parquet").sort_values("row")
    assert list(review["row"]) == list(range(1, 1201))
    assert list(review["firm"]) == list(rows["firm"])
    assert list(review["suggested"]) == list(truth)
    assert len(list(tmp_path.glob("out/review.parquet/*"))) == 3

    for _ in range(2):  # the second run replaces the first one's folder
        assert run("predict out/result.nc rows --out out") == 0
    assert list(pd.read_parquet("out/predictions.parquet")["predicted"]) == list(truth)
    assert len(list(tmp_path.glob("out/*"))) == 4


@pytest.mark.usefixtures("unrendered_figures")
def test_units_and_classes_give_on_a_folder_what_they_give_in_memory(run):
    rows = accounts(600, 3)[0]
    assert run("units rows --components 1 --quick --out units", rows) == 0
    expected = bl.UnitErrors(rows).fit()
    corrected = pd.read_parquet("units/corrected.parquet")
    pd.testing.assert_frame_equal(corrected.drop(columns="row"), expected.corrected())
    assert list(pd.read_parquet("units/changes.parquet")["row"] - 1) == list(
        expected.changes().index
    )

    rows = datasets.simulate_latent_classes(900)[0]
    assert run("classes rows --classes 2 --quick --out classes", rows) == 0
    probabilities = pd.read_parquet("classes/classes.parquet")[["p_1", "p_2"]]
    np.testing.assert_allclose(
        probabilities, bl.LatentClasses(rows, classes=2).fit().probabilities, atol=1e-6
    )


def test_bad_folders_are_refused(run, capsys, tmp_path):
    rows = accounts(90, 2)[0]
    assert run("units rows") == 2
    assert run("units rows --out rows/out", rows) == 2
    rows.rename(columns={"c1": "other"}).to_parquet("rows/3.parquet")
    assert run("units rows") == 2
    (tmp_path / "rows/3.parquet").write_text("no table")
    assert run("units rows") == 2
    assert run("units rows/0.parquet") == 2
    messages = capsys.readouterr().err.splitlines()
    causes = [
        "holds no rows",
        "inside the input",
        "'c1', 'other'",
        "cannot be read",
        "for a folder",
    ]
    assert all(cause in message for cause, message in zip(causes, messages, strict=True))


def test_a_folder_has_the_rows_that_read_table_gives(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "PARTITION_ROWS", 20)
    rows = pd.DataFrame({" size ": np.arange(100.0), "kind": [" a", "b ", "?", "b"] * 25})
    rows.assign(region=np.repeat(["north", "south"], 50)).to_parquet(
        tmp_path / "rows", partition_cols=["region"], row_group_size=10
    )
    frame = folders.read_folder(tmp_path / "rows", ["?"])
    expected = bl.read_table(tmp_path / "rows", missing="?")
    assert frame.npartitions == 6
    pd.testing.assert_frame_equal(frame.compute().astype(str), expected.astype(str))


def test_only_a_folder_of_our_own_parts_is_replaced(tmp_path):
    folder = tmp_path / "review.parquet"
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    with pytest.raises(bl.InputError, match="is a folder"):
        write_together({folder: lambda draft: draft.mkdir()})
    assert (folder / "notes.txt").read_text() == "mine"


def both_ways(folder):
    """Read a folder whole and through Dask, which must agree."""
    whole = bl.read_table(folder)
    spread = folders.read_folder(folder, [])
    pd.testing.assert_frame_equal(spread.compute().astype(str), whole.astype(str))
    return whole


def test_parts_are_read_in_their_order_with_every_digit_and_column(tmp_path):
    large = [None if k == 5 else 2**53 + 1 + 2 * k for k in range(12)]
    for k in range(12):
        cells = {"id": pyarrow.array(large[k : k + 1], "int64"), "__batch": [k]}
        cells |= {"income": [10 * k]} if k > 9 else {}
        pyarrow.parquet.write_table(pyarrow.table(cells), tmp_path / f"part.{k}.parquet")
    with pytest.warns(bl.DataWarning, match="'income' is not in 'part.0.parquet'"):
        table = both_ways(tmp_path)
    assert table["id"].to_numpy(object, na_value=None).tolist() == large
    assert table["__batch"].tolist() == list(range(12))
    assert table["income"].dropna().tolist() == [100, 110]


@pytest.mark.parametrize("keys", [["01", "02"], ["a/b c", None], [2023, 2024]])
def test_partition_keys_keep_their_spelling_and_may_be_missing(tmp_path, keys):
    rows = pd.DataFrame({"size": [1.5, 2.5], "_key": keys})
    rows.to_parquet(tmp_path / "rows", partition_cols=["_key"])
    table = both_ways(tmp_path / "rows").sort_values("size").reset_index(drop=True)
    pd.testing.assert_frame_equal(table, rows)


def test_row_results_line_up_with_their_frame(noisy, noisy_fit):
    frame = dd.from_pandas(noisy[0], npartitions=4)
    fit = bl.UncertainLabels(frame, "label").fit()
    joined = frame.assign(new=fit.predict(frame), doubt=fit.review()["p_wrong"]).compute()
    assert joined["new"].tolist() == noisy_fit.predict(noisy[0]).tolist()
    np.testing.assert_allclose(
        joined["doubt"], noisy_fit.review()["p_wrong"].sort_index(), atol=1e-6
    )


def test_a_workers_notice_arrives(run, capsys, noisy):
    rows = noisy[0].assign(colour=["red", "blue", "blue"] * 200)
    bl.UncertainLabels(rows, "label").fit().save("result.nc")
    rows.loc[500, "colour"] = "mauve"
    assert run("predict result.nc rows", rows) == 0
    assert "unseen in training: 'mauve'" in capsys.readouterr().err
