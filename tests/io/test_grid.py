"""The table is found among titles, notes and totals, and whatever is left out is named."""

import pandas as pd
import pytest

import bayeslabels as bl
from tests.io.helpers import CLEAN_CSV, CLEAN_FRAME

WITH_EMPTY_MARGINS = "\n" + "".join(f",{line},,\n,,,,,\n" for line in CLEAN_CSV.splitlines())
WITH_ROW_NAMES = 'name,size,count\n"1",Zürich,1234.5,3\n"2",Bern,0.25,NA\n"3",Genève,-7.5,12\n'

ANSWERS = ["Never", "Often", "Always"] * 8
SURVEY = pd.DataFrame(
    {"id": [f"R_{row}x" for row in range(24)], "age": range(20, 44), "q1": ANSWERS, "q2": ANSWERS}
)
QUESTIONS = ["Response ID", "How old are you?", "Do you\nwalk?", "Do you run, or jog?"]


def survey_below(first_rows):
    first = pd.DataFrame(first_rows, columns=SURVEY.columns)
    return pd.concat([first, SURVEY.astype(object)]).to_csv(index=False)


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
@pytest.mark.parametrize(
    "contents",
    [WITH_EMPTY_MARGINS, CLEAN_FRAME.to_csv(), WITH_ROW_NAMES],
    ids=["empty rows and columns", "saved index", "R row names"],
)
def test_rows_and_columns_that_say_nothing_go_in_silence(read, contents):
    pd.testing.assert_frame_equal(read(contents).reset_index(drop=True), CLEAN_FRAME)


@pytest.mark.parametrize(
    ("contents", "notice", "lines"),
    [
        ("Census 2020\n\n" + CLEAN_CSV, "header is line 3.*'Census 2020'", [4, 5, 6]),
        ("Exported,today\n" + CLEAN_CSV, "header is line 2", [3, 4, 5]),
        (CLEAN_CSV + "\nSource: the office\n", "a note: line 6", [2, 3, 4]),
        (CLEAN_CSV + "Total,1227.25,15\n", "a total or a note: line 5", [2, 3, 4]),
        (CLEAN_CSV.replace("Bern", "name,size,count\nBern"), "repeated header.*line 3", [2, 4, 5]),
        (CLEAN_CSV.replace("0.25,", "0.25"), "Lines 3 have fewer cells", [2, 3, 4]),
    ],
)
def test_an_odd_line_is_named_and_the_table_is_the_same(read, contents, notice, lines):
    with pytest.warns(bl.DataWarning, match=notice):
        table = read(contents)
    pd.testing.assert_frame_equal(table, CLEAN_FRAME.set_axis(pd.Index(lines, name="line")))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (CLEAN_CSV + "Basel,1,2,3\n", "Line 5 has 4 cells"),
        (CLEAN_CSV.split("\n", 1)[1], "Line 1 looks like data.*--header"),
        ("a,b,a\n1,2,3\n", "Two columns are called 'a'"),
        ("", "no rows"),
        ("a,b\n", "no rows"),
    ],
)
def test_cells_that_make_no_table_are_refused_with_the_cause(read, contents, message):
    with pytest.raises(bl.InputError, match=message):
        read(contents)


@pytest.mark.parametrize(
    "first_rows",
    [
        [QUESTIONS, [f'{{"ImportId":"QID{number}"}}' for number in range(4)]],
        [QUESTIONS],
        [["", "(years)", "", ""]],
        [QUESTIONS, ["", "yrs", "-", "-"]],
    ],
)
def test_units_and_questions_below_the_header_are_skipped(read, first_rows):
    with pytest.warns(bl.DataWarning, match="more of the header"):
        table = read(survey_below(first_rows))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), SURVEY)


@pytest.mark.filterwarnings("ignore:.*numeric but for")
@pytest.mark.parametrize("first", [["R_x", "old", "Never", "Rarely"], ["R_x", "UNK", "", ""]])
def test_an_odd_first_row_is_still_a_row(read, first):
    assert read(survey_below([first]))["id"].iloc[0] == "R_x"
