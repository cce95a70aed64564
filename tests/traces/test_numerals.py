import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import first_column, refusal, span, strict

pytestmark = strict


def table(cells, separator=";"):
    rows = (f"{time}{separator}{cell}" for time, cell in zip(span(len(cells)), cells, strict=True))
    return [f"time{separator}load", *rows]


@pytest.mark.parametrize(
    "cells",
    [
        ["1234.5", "-2"],
        ["1,234.5", "−2"],
        ["1.234,5", "(2)"],
        ["1\u202f234,5", "2-"],
        ["1'234.5", "-2."],
        ["1,2345E+03", "-2e0"],
        ["+１２３４.５", "-2"],
        ["$1,234.50", "-$2.00"],
        ["1234,5 MW", "-2 MW"],
        ["1234.5%", "-2%"],
    ],
)
def test_spellings(write, cells):
    assert first_column(load_trace(write(*table(cells)))) == [1234.5, -2]


@pytest.mark.parametrize(("mark", "other"), [".,", ",."])
def test_three_digits_after_a_mark_need_the_option(write, mark, other):
    path = write(*table([f"1{mark}250", "980"]))
    assert "decimal (--decimal)" in refusal(path)
    assert first_column(load_trace(path, decimal=mark)) == [1.25, 980]
    assert first_column(load_trace(path, decimal=other)) == [1250, 980]


def test_another_column_settles_the_mark(write):
    assert load_trace(write("a;b", "1.250;0,5", "2.500;1,5"), "a").values.sum() == 3750


def test_points_are_decimal_between_commas_and_with_a_warning_between_tabs(write):
    assert first_column(load_trace(write(*table(["1.250", "2.500"], ",")))) == [1.25, 2.5]
    with pytest.warns(UserWarning, match="--decimal"):
        assert first_column(load_trace(write(*table(["1.250", "2.500"], "\t")))) == [1.25, 2.5]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["about 3", "1", "2"], "row 2 of column 'load' has 'about 3'"),
        (["1", "2", "1.2.3"], "row 4"),
        (["1", "inf", "2"], "finite"),
        (["1", "1e999", "2"], "finite"),
        (["1.5", "2,5", "3.5"], "row 3 of column 'load' has '2,5', but its decimal mark is '.'"),
        (["900 kW", "1.1 MW", "950 kW"], "one unit"),
    ],
)
def test_flawed_numbers_are_refused(write, cells, cause):
    assert cause in refusal(write(*table(cells)))


def test_the_option_never_overrides_the_file(write):
    assert "'1.5'" in refusal(write(*table(["1.5", "2.5"])), decimal=",")


def test_a_lone_column_of_decimal_commas(write):
    assert load_trace(write("load", "1,5", "2,25")).values.tolist() == [[1.5], [2.25]]
    assert load_trace(write("a,b", "1,5", "2,25")).values.tolist() == [[1, 5], [2, 25]]
    bare = write("1,5", "2,25")
    assert "one number or two" in refusal(bare)
    assert load_trace(bare, decimal=",").values.shape == (2, 1)
    assert load_trace(bare, decimal=".").values.shape == (2, 2)
