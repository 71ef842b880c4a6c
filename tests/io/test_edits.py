"""A corrected number is written in the style of the one that it replaces."""

import pytest

from bayeslabels.io.edits import replace_number


@pytest.mark.parametrize(
    ("cell", "number", "mark", "expected"),
    [
        ("120500.00", 120.5, ".", "120.50"),
        ("931397", 931.397, ".", "931.397"),
        (" 1.234.500,00 €", 1234.5, ",", " 1.234,50 €"),
        ('"($1,200,000)"', -1200, ".", '"($1,200)"'),
        ("1.2e6", 1200, ".", "1200.0"),
        ("5", 0.005, ".", "0.005"),
        ("170", 170 / 2.54, ".", "66.9291338583"),
    ],
)
def test_a_number_keeps_its_sign_unit_thousands_and_decimals(cell, number, mark, expected):
    assert replace_number(cell, number, mark) == expected
