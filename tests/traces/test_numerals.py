import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import first_column, refusal, span, strict, warned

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
        (["900 kW", "1.1 MWh", "950 kW"], "one unit"),
        (["900 ms", "1.1", "950 ms"], "one unit"),
        (["9 Mb/s", "1.1 MB/s"], "one unit"),
        (["9 req/s", "1.1 req/min"], "one unit"),
    ],
)
def test_flawed_numbers_are_refused(write, cells, cause):
    assert cause in refusal(write(*table(cells)))


@pytest.mark.parametrize(
    ("cells", "values", "said"),
    [
        (["870", "1.1 K", "2 Mil", "-"], [870, 1100, 2e6], "1 K = 1000; 1 Mil = 1000000"),
        (["1.1k", "870"], [1.1, 0.87], "stands for 1,000"),
        (["870 ms", "1.1 s", "500 µs", "1.5 mins", "0"], [870, 1100, 0.5, 9e4, 0], "to 'ms'"),
        (["", "2 min", "1 hour", "30 s"], [2, 60, 0.5], "to 'min'"),
        (["30s", "2m"], [30, 120], "1 m = 60 s"),
        (["30 m", "2 km"], [30, 2000], "1 km = 1000 m"),
        (["512 MiB", "1.5 GiB", "0 B"], [512, 1536, 0], "1 GiB = 1024 MiB"),
        (["512Mi", "2Gi"], [512, 2048], "1 Gi = 1024 Mi"),
        (["1,5 GB/s", "250 MB/s"], [1.5, 0.25], "to 'GB/s'"),
        (["950 req/s", "1.20K req/s"], [950, 1200], "to 'req/s'"),
        (["950 c/s", "1.20K c/s"], [950, 1200], "to 'c/s'"),
        (["900 kW", "1.1 MW", "50 W"], [900, 1100, 0.05], "to 'kW'"),
    ],
)
def test_units_become_the_first_rows(write, cells, values, said):
    trace, warnings = warned(write(*table(cells)))
    assert first_column(trace) == values and said in warnings


def test_series_of_a_long_table_have_units_of_their_own(write):
    cells = {"cpu": ("5%", "7%"), "heap": ("512 MiB", "1 GiB"), "swap": ("2 GiB", "256 MiB")}
    rows = [f"{n},{t},{c}" for n, own in cells.items() for t, c in zip(span(2), own, strict=True)]
    path = write("Series,Time,Value", *rows)
    assert warned(path)[0].values.tolist() == [[5, 512, 2048], [7, 1024, 256]]
    assert first_column(warned(path, "swap")[0]) == [2, 0.25]
    assert first_column(load_trace(path, "cpu")) == [5, 7]


def test_a_unit_in_a_column_of_its_own_is_not_overlooked(write):
    _, warnings = warned(write("value,unit", "900,kW", "1.1,MW"))
    assert "row 3 of column 'unit' has 'MW'" in warnings


@pytest.mark.parametrize("mark", ["-999", "-9999.0", "-99.9", "-999.99", "-32768"])
def test_marks_in_a_positive_series_are_missing(write, mark):
    trace, warnings = warned(write(*table(["10", mark, "30", "0"])))
    assert first_column(trace) == [10, 20, 30, 0] and f"{float(mark):g}" in warnings


@pytest.mark.parametrize(
    ("cells", "doubtful"),
    [
        ([-5, -999, 12], True),
        ([40, 99999, 45], True),
        ([40, -1, 45], True),
        ([-700, -999, 12], False),
        ([950, 999, 1020], False),
        ([1, -1, 0], False),
    ],
)
def test_other_marks_are_kept(write, cells, doubtful):
    trace, warnings = warned(write(*table(cells)))
    assert first_column(trace) == cells
    assert f"of {cells[1]} in 'load'" in warnings if doubtful else not warnings


def test_the_option_never_overrides_the_file(write):
    assert "'1.5'" in refusal(write(*table(["1.5", "2.5"])), decimal=",")


def test_a_lone_column_of_decimal_commas(write):
    assert load_trace(write("load", "1,5", "2,25")).values.tolist() == [[1.5], [2.25]]
    assert load_trace(write("a,b", "1,5", "2,25")).values.tolist() == [[1, 5], [2, 25]]
    bare = write("1,5", "2,25")
    assert "one number or two" in refusal(bare)
    assert load_trace(bare, decimal=",").values.shape == (2, 1)
    assert load_trace(bare, decimal=".").values.shape == (2, 2)
