import pandas as pd
import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import first_column, refusal, span, strict, warned

pytestmark = strict
WIDE = pd.DataFrame({"north": [1.0, 2, 3], "south": [4.0, 5, 6]}, span(3).rename("time"))


def long(key="where"):
    return WIDE.reset_index().melt("time", var_name=key, value_name="mw")


@pytest.mark.parametrize("wanted", [["b c", "a"], "B_C, A", ["b c,a", "a"]])
def test_names_match_loosely_and_keep_their_order(write, wanted):
    trace = load_trace(write("a,b c,note", "1,2,x", "3,4,y"), wanted)
    assert (trace.columns, trace.values.tolist()) == (("b c", "a"), [[2, 1], [4, 3]])


def test_a_name_with_a_comma_beats_the_list(write):
    assert first_column(load_trace(write("a;b;a,b", "1;2;3"), "a,b")) == [3]


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ("wind", "nothing is named 'wind'; set columns (--column) from 'Load', 'load', 'note'"),
        ("LOAD", "several are named"),
        ("x", "'x (1)', 'x (2)'"),
        ("note", "has 'ok', which is not a finite number"),
        ("spare", "is empty"),
        ([], "is empty"),
    ],
)
def test_bad_choices(write, wanted, cause):
    assert cause in refusal(write("Load,load,note,x,x,spare", "1,2,ok,3,4,"), wanted)


def test_by_default_text_empty_columns_and_row_numbers_are_left_out(write):
    lines = WIDE.reset_index().assign(note="ok", spare=None).to_csv().splitlines()
    with pytest.warns(UserWarning, match="1 empty column: 'spare'"):
        assert load_trace(write(*lines)).columns == ("north", "south")


@pytest.mark.parametrize(
    ("wanted", "names"),
    [(None, ["north", "south"]), ("mw", ["north", "south"]), ("SOUTH", ["south"])],
)
def test_long_tables(wanted, names):
    trace = load_trace(long().iloc[[2, 3, 0, 5, 4, 1]], wanted)
    assert (list(trace.columns), trace.values.tolist()) == (names, WIDE[names].to_numpy().tolist())


def test_long_table_with_several_values():
    frame = long().assign(price=lambda frame: -frame.mw)
    assert load_trace(frame, "north").columns == ("north mw", "north price")
    assert load_trace(frame, "price").columns == ("north price", "south price")
    assert first_column(load_trace(frame, "south price")) == [-4, -5, -6]


def test_series_by_number_and_by_two_keys():
    frame = long().assign(where=[7, 7, 7, 9, 9, 9]).rename(columns={"where": "sensor_id"})
    assert load_trace(frame).columns == ("7", "9")
    both = pd.concat([long().assign(fuel="gas"), long().assign(fuel="oil")])
    assert load_trace(both).columns == ("north gas", "south gas", "north oil", "south oil")


def test_an_id_beside_the_name_is_no_demand():
    frame = long().assign(PTID=[61761] * 3 + [61762] * 3, latitude=[40.7] * 3 + [42.1] * 3)
    for wanted, names in [(None, WIDE), ("south", ["south"])]:
        trace, warnings = warned(frame, wanted)
        assert (trace.columns, trace.values.tolist()) == (
            tuple(names),
            WIDE[list(names)].to_numpy().tolist(),
        )
        assert "left out 'PTID', 'latitude'" in warnings
    assert first_column(warned(frame, "61762")[0]) == [4, 5, 6]
    assert first_column(warned(frame.drop(columns=["where", "latitude"]), "61762")[0]) == [4, 5, 6]
    assert load_trace(frame, ["south PTID", "south mw"]).values[0].tolist() == [61762, 4]


def test_columns_that_repeat_the_time_or_hold_codes_are_no_demand():
    times = span(30).repeat(2)
    frame = pd.DataFrame({"start": times, "area": ["a", "b"] * 30, "MW": range(60)})
    frame = frame.assign(OPR_HR=times.hour + 1, OPR_INTERVAL=0, LOAD_TYPE=0, RunID=[7, 9, 8] * 20)
    trace, warnings = warned(frame.assign(unix=times.as_unit("s").astype(int)), "b")
    assert trace.values.ravel().tolist() == list(range(1, 60, 2))
    assert "'OPR_HR', 'OPR_INTERVAL', 'LOAD_TYPE', 'RunID', 'unix'" in warnings


def test_one_of_two_keys_names_a_series():
    frame = pd.concat([long().assign(zone="NV"), long()[:3].assign(zone="LK", where="lake", mw=9)])
    frame = frame[["time", "zone", "where", "mw"]]
    assert first_column(load_trace(frame, "south")) == [4, 5, 6]
    assert load_trace(frame, ["LK", "NV north"]).values[0].tolist() == [9, 1]
    assert load_trace(frame, "NV").columns == ("NV north", "NV south")


def test_labels_that_look_like_numbers_with_units():
    frame = long().replace({"north": "1min", "south": "5min"})
    assert first_column(load_trace(frame, "5min")) == [4, 5, 6]
    assert warned(WIDE.assign(window="1h"))[0].columns == ("north", "south")


def test_a_code_recurs_and_a_measurement_does_not():
    frame = pd.DataFrame({"status": [200, 404] * 5, "air quality": range(10)}, span(10))
    assert warned(frame)[0].columns == ("air quality",)


def test_a_label_is_the_same_in_either_unicode_form():
    frame = long().assign(where=["Zürich", "Zu\u0308rich", "Zürich", "b", "b", "b"])
    assert first_column(load_trace(frame, "Zürich")) == [1, 2, 3]


def test_the_only_series_can_be_named():
    assert first_column(load_trace(long()[:3], "north")) == [1, 2, 3]


def test_series_at_different_times_are_not_interleaved():
    frame = long("series")
    frame.loc[3:, "time"] += pd.Timedelta("30min")
    assert "not at the same times" in refusal(frame)
    assert first_column(load_trace(frame, "south")) == [4, 5, 6]


def test_one_mistyped_label_makes_no_series():
    frame = pd.DataFrame({"region": ["NSW", "NSW?", "NSW", "NSW"], "mw": range(4)}, span(4))
    assert first_column(load_trace(frame)) == [0, 1, 2, 3]


def test_a_series_named_total_is_not_a_footer(write):
    lines = long().replace("south", "total")[["where", "time", "mw"]].to_csv(index=False)
    assert first_column(load_trace(write(lines), "total")) == [4, 5, 6]


def test_long_table_through_the_repeated_hour():
    times = span(4, start="2024-10-27")[[0, 1, 2, 2, 3]]
    frame = pd.DataFrame({"time": times.repeat(2), "zone": ["a", "b"] * 5, "mw": range(10)})
    assert load_trace(frame).values.ravel().tolist() == list(range(10))
