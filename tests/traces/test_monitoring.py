"""The JSON of Prometheus and CloudWatch."""

import json

import pytest

from cfc_gym.traces import load_trace
from tests.traces.checks import assert_counts, first_column, refusal, span, strict, warned

pytestmark = strict
TIMES = span(6, "5min")
STAMPS = [f"{time:%FT%T}+00:00" for time in TIMES]


def series(values, **labels):
    samples = zip(TIMES, values, strict=True)
    return {"metric": labels, "values": [[t.timestamp(), str(v)] for t, v in samples if v != ""]}


def matrix(*results, kind="matrix", **more):
    data = {"resultType": kind, "result": results}
    return json.dumps({"status": "success", "data": data, **more})


def test_series_are_named_by_their_labels(write):
    a = series(range(6), __name__="hits", job="shop", code="200")
    b = series([10, "NaN", 30, "", "+Inf", 60], __name__="hits", job="shop", code="500")
    path = write(matrix(a, b))
    trace, warnings = warned(path)
    assert trace.columns == ('hits{code="200",job="shop"}', 'hits{code="500",job="shop"}')
    assert trace.values[:, 1].tolist() == [10, 20, 30, 40, 50, 60]
    assert "1 infinite value" in warnings and "filled 3 missing values" in warnings
    for name in (trace.columns[0], "200"):
        assert_counts(warned(path, name)[0], TIMES)


def test_the_result_alone_and_a_series_without_labels(write):
    assert_counts(load_trace(write(json.dumps([series(range(6))]))), TIMES)


def test_the_servers_warnings_are_passed_on(write):
    assert "partial" in warned(write(matrix(series(range(6)), warnings=["partial"])))[1]


def test_statistics_and_percentiles(write):
    points = [
        {"Timestamp": t, "Sum": i, "Unit": "Count", "ExtendedStatistics": {"p99": i / 8}}
        for i, t in enumerate(STAMPS)
    ]
    path = write(json.dumps({"Label": "Requests", "Datapoints": points[::-1]}))
    assert load_trace(path).columns == ("Sum", "p99")
    assert_counts(load_trace(path, "sum"), TIMES)
    assert load_trace(path, "Requests").values[-1].tolist() == [5, 0.625]


def test_metric_data_in_pages_under_one_label(write):
    def result(name, rows, scale):
        times, values = [STAMPS[i] for i in rows], [scale * i for i in rows]
        return {"Id": name, "Label": "CPU", "Timestamps": times, "Values": values}

    results = [result("a", [5, 4, 3], 1), result("b", range(6), 2), result("a", [2, 1, 0], 1)]
    path = write(
        json.dumps({"MetricDataResults": [*results, result("c", [], 1)], "NextToken": "x"})
    )
    trace, warnings = warned(path)
    assert (trace.columns, first_column(trace)) == (("a", "b"), list(range(6)))
    assert "NextToken" in warnings and "'c' for having no samples" in warnings


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"status": "error", "error": "bad query"}', "'bad query'"),
        (matrix({"metric": {}, "value": [1, "2"]}, kind="vector"), "instant query"),
        (matrix(), "no samples"),
        ('{"Label": "CPU", "Datapoints": []}', "no samples"),
        (matrix(series(range(6)))[:-20], "cut-off"),
        (matrix(series("abcdef")), "damaged"),
        ('{"Datapoints": 5}', "damaged"),
        ('[{"time": 1, "load": 2}]', "not one answer of Prometheus"),
        ('{"a": 1}\n{"a": 2}', "not one answer of Prometheus"),
        ("[" * 100_000, "damaged"),
    ],
    ids=lambda value: value[:20],
)
def test_other_json_is_refused(write, text, cause):
    assert cause in refusal(write(text))
