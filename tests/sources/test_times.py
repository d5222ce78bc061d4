import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg
from flowgraph.sources.times import time_network

DATES = ["2024-03-01", "2024-01-20", "2024-02-01"]


@given(st.lists(st.integers(-50, 50), min_size=2, max_size=12).filter(lambda times: len(set(times)) > 1))
def test_covariance_is_that_of_brownian_motion(times):
    graph = fg.FlowGraph.from_times(pd.Series(times).rename(lambda row: f"s{row}"))
    np.testing.assert_allclose(graph.covariance("sqrt_length"), np.minimum.outer(times, times) - min(times), atol=1e-9)
    assert graph.sites["time"].tolist() == times


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        pd.to_datetime(DATES),
        pd.to_datetime(DATES).tz_localize("Europe/Paris"),
        pd.PeriodIndex(DATES, freq="D"),
        pd.to_timedelta([41, 0, 12], unit="D"),
        np.array(DATES, dtype="datetime64[D]"),
        [datetime.date.fromisoformat(date) for date in DATES],
        pd.Series(DATES, dtype="category"),
        ["01/03/2024", "20/01/2024", "01/02/2024"],
        ["3/1/2024 1:00 PM", "1/20/2024 1:00 PM", "2/1/2024 1:00 PM"],
        ["1.3.2024", "20.1.2024", "1.2.2024"],
        ["1 March 2024", "20-Jan-2024", "Feb 1, 2024"],
        ["2024-03-01T02:00+02:00", "2024-01-20T00:00Z", "2024-02-01T01:00+01:00"],
        ["41", "0", "12"],
        np.array([41, 0, 12], dtype=np.uint8),
    ],
)
def test_intervals_are_in_days_however_dates_are_given(times):
    network = time_network(times)
    assert network.edges["length"].tolist() == [12, 29]
    assert network.site_nodes.tolist() == [2, 0, 1]


def test_eight_digit_dates_are_not_taken_for_numbers():
    with pytest.warns(fg.FlowGraphWarning, match="read as dates"):
        assert time_network([20240301, 20240120, 20240201]).edges["length"].tolist() == [12, 29]


def test_bare_times_label_their_sites_unless_they_repeat():
    assert time_network([2010, 2001]).sites.index.tolist() == [2010, 2001]
    network = time_network([5, 1, 5])
    assert (network.sites.index.tolist(), network.site_nodes.tolist()) == ([0, 1, 2], [1, 0, 1])


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("site,n,Date\na,1,{}\nb,1,{}\nc,1,{}", ["a", "b", "c"]),
        ("site,visited\na,{}\nb,{}\nc,{}", ["a", "b", "c"]),
        ("date,n\n{},1\n{},2\n{},3", DATES),
        ("date\n{}\n{}\n{}", DATES),
    ],
)
def test_times_from_a_file(tmp_path, text, labels):
    (tmp_path / "a.csv").write_text(text.format(*DATES))
    network = time_network(tmp_path / "a.csv")
    assert (network.sites.index.tolist(), network.edges["length"].tolist()) == (labels, [12, 29])


def test_a_table_with_dates_as_text_meets_timestamps():
    days = pd.date_range("2024-01-01", periods=8)
    graph, values = fg.FlowGraph.from_times(days), np.arange(8.0) ** 2
    as_text = pd.Series(values, index=days.strftime("%Y-%m-%d"))[::-1]
    assert graph.moran(as_text, seed=0)["I"].item() == graph.moran(values, seed=0)["I"].item()


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "03/04/2024"], "day or the month first"),
        (["13/02/2024", "02/13/2024"], "both"),
        (["2024-13-01", "2024-01-01"], "2024-13-01"),
        (["2024-02-30", "2024-01-01"], "2024-02-30"),
        (["01/02/24", "13/02/24"], "year in full"),
        (["2024-01-01T00:00Z", "2024-01-02"], "time zone"),
        (["1", "2", "soon"], "soon"),
        (pd.Series({"a": 1, "b": np.nan, "c": 2}), "no time: b"),
        (pd.Series([1, 2], index=["a", "a"]), "repeated"),
        (pd.DataFrame({"year": [1, 2], "month": [1, 2]}), "month, year"),
        ([3, 3], "same time"),
        ([], "no times"),
    ],
)
def test_refusals(times, message):
    with pytest.raises(fg.InputError, match=message):
        time_network(times)
