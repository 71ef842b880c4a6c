"""The value labels of Stata, SPSS and SAS files neither merge codes nor hide one."""

import pandas as pd
import pyreadstat
import pytest

import bayeslabels as bl


def test_long_codes_with_one_label_stay_apart(tmp_path):
    rows = pd.DataFrame({"job": [1234561.0, 1234562.0]})
    labels = {"job": dict.fromkeys(rows["job"], "other")}
    path = tmp_path / "in.sav"
    pyreadstat.write_sav(rows, path, variable_value_labels=labels)
    assert bl.read_table(path)["job"].tolist() == ["other (1234561)", "other (1234562)"]


def test_a_gap_does_not_hide_a_stata_columns_labelled_code(tmp_path):
    rows = pd.DataFrame({"answer": pd.array([None, 1, 2, 3, 96], "Int16")})
    path = tmp_path / "in.dta"
    rows.to_stata(path, value_labels={"answer": {96: "refused"}})
    with pytest.warns(bl.DataWarning, match="refused"):
        bl.read_table(path)
