import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import flowgraph as fg
from flowgraph.sources.connectivity import connectivity_network

VALUES = np.array([[0.9, 0.5, 0.1], [0, 0.8, 0.25], [0, 0, 0]])
TABLE = pd.DataFrame(VALUES, index=list("abc"), columns=list("abc"))


def links(matrix, **options):
    edges = connectivity_network(matrix, **options).edge_table()
    return edges.set_index(["source", "target"])["strength"].to_dict()


def expected(labels):
    a, b, c = labels
    return {(a, b): 0.5, (a, c): 0.1, (b, c): 0.25}


@pytest.mark.parametrize(
    ("matrix", "options", "labels"),
    [
        (TABLE, {}, "abc"),
        (TABLE.loc[list("cab"), list("bca")], {}, "abc"),
        (TABLE.reset_index(drop=True), {}, "abc"),
        (TABLE.mask(np.eye(3, dtype=bool)), {}, "abc"),
        (TABLE.astype(pd.SparseDtype(float, 0))[list("cba")], {}, "abc"),
        (TABLE.replace(0, np.nan).astype("Sparse[float]"), {}, "abc"),
        (pd.DataFrame(VALUES, index=[7, 8, 9], columns=["7", "8", "9"]).iloc[:, ::-1], {}, [7, 8, 9]),
        (VALUES, {}, range(3)),
        (VALUES.tolist(), {"labels": list("abc")}, "abc"),
        (sparse.csr_matrix(VALUES), {"labels": list("abc")}, "abc"),
        (sparse.coo_array(VALUES), {"coords": pd.DataFrame({"x": [0, 1, 2], "y": 0}, index=list("abc"))}, "abc"),
    ],
)
def test_every_form_of_matrix(matrix, options, labels):
    assert links(matrix, **options) == expected(labels)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (TABLE.to_csv(), "abc"),
        (TABLE.to_csv(index=False), "abc"),
        (TABLE.to_csv(sep=";", decimal=",", index_label="from/to"), "abc"),
        (TABLE.to_csv(index=False, header=False, sep=" ", float_format="%.18e"), [1, 2, 3]),
        (pd.DataFrame(VALUES, index=[4, 5, 6], columns=[4, 5, 6]).to_csv(index_label="0"), [4, 5, 6]),
        (pd.DataFrame(VALUES, index=["01", "02", "NA"], columns=["01", "02", "NA"]).to_csv(), ["01", "02", "NA"]),
    ],
)
def test_files(tmp_path, text, labels):
    (tmp_path / "a.csv").write_text(text)
    assert links(tmp_path / "a.csv") == expected(labels)


def test_files_of_numpy_and_scipy(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(VALUES))
    assert links(tmp_path / "a.npy") == links(tmp_path / "a.npz") == expected([1, 2, 3])


def test_the_threshold_is_exclusive_and_unlinked_sites_stay():
    assert links(TABLE, threshold=0.25) == {("a", "b"): 0.5}
    assert fg.FlowGraph.from_connectivity(TABLE, threshold=0.25).sites.index.tolist() == list("abc")


def test_coordinates_give_lengths():
    coords = pd.DataFrame({"x": [3, 3, 0], "y": [4, 0, 0]}, index=list("cba"))
    assert connectivity_network(TABLE, coords=coords).edges["length"].tolist() == [3, 5, 4]


def test_cycles_lose_their_weakest_link():
    matrix = TABLE.copy()
    matrix.loc["c", "a"] = 0.2
    with pytest.warns(fg.FlowGraphWarning, match="c → a"):
        assert links(matrix) == expected("abc")
    assert len(links(matrix, cycles="keep")) == 4
    with pytest.raises(fg.InputError, match="cycle"):
        links(matrix, cycles="raise")


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_symmetric_matrix_has_no_direction():
    with pytest.warns(fg.FlowGraphWarning, match="symmetric"):
        links(TABLE + TABLE.T)


@pytest.mark.filterwarnings("ignore:Dropped")
@given(st.permutations(range(6)), st.permutations(range(6)), st.integers(0, 99))
def test_order_changes_nothing_even_among_ties(rows, columns, seed):
    table = pd.DataFrame(np.random.default_rng(seed).integers(0, 3, (6, 6)), list("abcdef"), list("abcdef"))
    assert links(table.iloc[rows, columns]) == links(table)


def test_a_large_sparse_matrix_is_never_made_dense():
    n = 300_000
    assert len(connectivity_network(sparse.eye_array(n, k=1)).tails) == n - 1


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.ones((2, 3)), {}, "shape"),
        (TABLE.assign(lost=1), {}, "only in its columns: lost"),
        (TABLE.rename(columns={"c": "C"}), {}, "letter case"),
        (TABLE.replace(0.5, np.nan), {}, "missing.*a → b"),
        (TABLE.replace(0.5, -1), {}, "negative.*a → b"),
        (TABLE.replace(0.5, "much"), {}, "'much'"),
        (TABLE, {"threshold": 2}, "largest is 0.5"),
        (TABLE, {"threshold": -1}, "threshold"),
        (TABLE, {"labels": list("xyz")}, "of its own"),
        (VALUES, {"labels": list("xy")}, "2 in labels"),
        (
            TABLE,
            {"coords": pd.DataFrame({"x": [0, 1], "y": 0}, index=list("ab"))},
            "only in the connectivity matrix: c",
        ),
    ],
)
def test_refusals(matrix, options, message):
    with pytest.raises(fg.InputError, match=message):
        connectivity_network(matrix, **options)


def test_an_xarray_matrix_is_read_by_its_labels(tmp_path):
    shares = [[0.5, 0.3, 0], [0, 0.5, 0.2], [0, 0, 1]]
    matrix = xr.DataArray(shares, {"release": list("abc"), "arrival": list("abc")}, ("release", "arrival"))
    shuffled = matrix.sel(arrival=list("cba"))
    shuffled.expand_dims(year=[2020]).to_netcdf(tmp_path / "larvae.nc")
    auxiliary = xr.DataArray(shuffled.data, {"a": ("i", list("abc")), "b": ("j", list("cba"))}, ("i", "j"))
    expected = [["a", "b", 0.3], ["b", "c", 0.2]]
    for each in (shuffled, auxiliary, tmp_path / "larvae.nc"):
        assert fg.FlowGraph.from_connectivity(each).edges.to_numpy().tolist() == expected
    assert (
        fg.FlowGraph.from_connectivity(xr.DataArray(shares), labels=list("abc")).edges.to_numpy().tolist() == expected
    )
    for each in (matrix.T, matrix.T.to_pandas()):
        with pytest.warns(fg.FlowGraphWarning, match="from column to row"):
            assert fg.FlowGraph.from_connectivity(each).edges.to_numpy().tolist() == expected
    with pytest.raises(fg.InputError, match="not year, release, arrival"):
        fg.FlowGraph.from_connectivity(matrix.expand_dims(year=[2020, 2021]))
