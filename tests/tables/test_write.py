import csv

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg
from flowgraph.tables.write import write_csv


def test_no_cell_is_a_formula_and_numbers_stay_numbers(tmp_path):
    index = pd.Index(["=1+1", "-5", "'=a"], name="@id")
    table = pd.DataFrame({"+n": [-1.5, 2, 3], "note": pd.Categorical(["-a", "it's", "=b"])}, index=index)
    before = table.copy()
    write_csv(table, tmp_path / "a.csv")
    assert list(csv.reader((tmp_path / "a.csv").read_text().splitlines())) == [
        ["'@id", "'+n", "note"],
        ["'=1+1", "-1.5", "'-a"],
        ["-5", "2.0", "it's"],
        ["''=a", "3.0", "'=b"],
    ]
    pd.testing.assert_frame_equal(table, before)
    pd.testing.assert_frame_equal(fg.read_table(tmp_path / "a.csv"), table.astype({"note": str}))


def test_every_level_of_an_index_is_escaped(tmp_path):
    write_csv(pd.Series([1], index=pd.MultiIndex.from_tuples([("=a", -1)], names=["p", "q"]), name="n"), tmp_path / "a")
    assert (tmp_path / "a").read_text().splitlines() == ["p,q,n", "'=a,-1,1"]


@given(st.lists(st.text("=+-@'\",;|é a#", min_size=1).map(str.strip).filter(bool), min_size=1, max_size=6, unique=True))
def test_our_reader_gets_any_label_back(tmp_path_factory, labels):
    path = tmp_path_factory.getbasetemp() / "labels.csv"
    write_csv(pd.DataFrame({"n": -1.5}, index=pd.Index(labels, name="site")), path)
    assert fg.read_table(path)["n"].to_dict() == dict.fromkeys(labels, -1.5)
