import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg
from flowgraph.tables.align import align, as_table, numeric_values
from flowgraph.tables.labels import label_order, match_labels

DAYS = pd.to_datetime(["2024-01-02", "2024-02-01"])


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([7, 8], ["8", "7"], [1, 0]),
        ([7.0, 8.5], ["8.50", "7"], [1, 0]),
        (["7.0", " 8"], [8, 7], [1, 0]),
        ([7, 8], [8.0, 7.0], [1, 0]),
        (["007", "7"], [7, 8], [-1, 0]),
        (["1.10", "1.1"], ["1.1", "2"], [-1, 0]),
        ([2**53 + 1, 1], [str(2**53), "1"], [-1, 1]),
        (["Puma_concolor", "Lynx lynx"], ["Lynx_lynx", "Puma concolor"], [1, 0]),
        (["a_b", "a b"], ["a b", "c"], [-1, 0]),
        (["e\u0301", "a"], ["A", "é"], [1, -1]),
        (DAYS, ["2024-02-01", "2024-01-02T00:00"], [1, 0]),
        (DAYS, [datetime.date(2024, 2, 1), datetime.date(2024, 1, 2)], [1, 0]),
        (DAYS, ["01/02/2024", "02/01/2024"], [-1, -1]),
        (DAYS, ["01/02/2024", "13/01/2024"], [-1, 0]),
        (DAYS.tz_localize("UTC"), ["2024-02-01T01:00+01:00", "2024-01-02T00:00+01:00"], [-1, 0]),
        (pd.CategoricalIndex(["b", "a"]), ["a", "b"], [1, 0]),
        ([(0, 1), (1, 1)], [(1, 1), (0, 1)], [1, 0]),
    ],
)
def test_labels_match_in_both_directions(first, second, expected):
    first, second = pd.Index(first), pd.Index(second)
    assert match_labels(first, second).tolist() == expected
    assert match_labels(second, first).tolist() == [expected.index(row) if row in expected else -1 for row in (0, 1)]


def test_wanted_labels_may_repeat():
    assert match_labels(pd.Index([2, 1, 2, 9]), pd.Index(["1", "2"])).tolist() == [1, 0, 1, -1]


def test_an_ambiguous_match_is_refused():
    with pytest.raises(fg.InputError, match="cannot be paired"):
        match_labels(pd.Index([7]), pd.Index(["7", "7.0"]))


@given(st.lists(st.integers(-(10**12), 10**12), unique=True, min_size=1), st.sampled_from([int, str, float]), st.data())
def test_rows_in_any_order_and_type_are_aligned(labels, kind, data):
    shuffled = data.draw(st.permutations(labels))
    table = pd.Series(shuffled, index=[kind(label) for label in shuffled])
    aligned = align(table, pd.Index(labels), "the response", "the graph")
    assert aligned.iloc[:, 0].tolist() == aligned.index.tolist() == labels


@given(st.permutations([7, "7", "a", 2.5, (1, 2)]))
def test_mixed_labels_have_one_order(labels):
    index = pd.Index(labels, tupleize_cols=False)
    assert index[label_order(index)].tolist() == [(1, 2), 2.5, 7, "7", "a"]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01", "b", "x"], "1 site only in the graph: c. 1 site only in the fish: x. .*2 shared sites"),
        (["1", "b", "c"], "01 and 1 differ only in leading zeros"),
        (["01", "B", "c"], "b and B differ only in letter case"),
        (None, "only numbered from 0"),
        (["x", "y", "z"], "No site is in both"),
        (["b", "b", "c"], "repeated in the fish: b"),
    ],
)
def test_mismatches_are_explained(labels, message):
    with pytest.raises(fg.InputError, match=message):
        align(pd.Series([1, 2, 3], index=labels), pd.Index(["01", "b", "c"]), "the fish", "the graph")


def test_arrays_are_taken_in_order():
    sites = pd.Index(["b", "a"])
    assert align([1, 2], sites, "x", "y")[0].to_dict() == {"b": 1, "a": 2}
    with pytest.raises(fg.InputError, match="3 rows in x, and 2 in y"):
        align([1, 2, 3], sites, "x", "y")


@pytest.mark.parametrize("data", ["fish.csv", None, 3, {"a": 1}, [[1], [1, 2]], np.zeros((2, 2, 2))])
def test_what_is_no_table_is_refused(data):
    with pytest.raises(fg.InputError, match="the fish"):
        as_table(data, "the fish")


def test_numbers_of_any_type():
    table = pd.DataFrame({"a": pd.array([1, 2], dtype="Int8"), "b": [True, False], "c": ["1.5", 2]})
    np.testing.assert_array_equal(numeric_values(table, "x"), [[1, 1, 1.5], [2, 0, 2]])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, np.nan], "missing.*column pH at b"),
        (pd.array([1, None], dtype="Int64"), "missing.*column pH at b"),
        (np.ma.masked_equal([1, -999], -999), "missing.*column pH at b"),
        ([1, -np.inf], "infinite.*column pH at b"),
        (["1", "low"], r"column pH \('low'\) at b"),
        (DAYS, "should be numbers.*column pH"),
    ],
)
def test_bad_values_are_named(column, message):
    with pytest.raises(fg.InputError, match=message):
        numeric_values(as_table(column, "x").set_axis(["a", "b"]).set_axis(["pH"], axis=1), "x")


def test_labels_left_in_a_column_are_not_a_species():
    with pytest.raises(fg.InputError, match="set_index"):
        fg.hellinger(pd.DataFrame({"site": [1, 2], "trout": [3, 4]}))
