import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowgraph as fg
from flowgraph.tables.read import read_records
from tests.support import DATA

TABLES = ["doubs/fish", "doubs/sites", "doubs/environment", "mites/environment"]


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


def without_corner(text):
    return text.partition(",")[2]


WAYS_TO_SAVE = {
    "plain": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "tabs and decimal commas": lambda text: european(text).replace(";", "\t"),
    "quoted decimal commas": each_line(lambda line: '"' + european(line).replace(";", '","') + '"'),
    "separator hint": lambda text: "sep=|\n" + text.replace(",", "|"),
    "title": lambda text: "Survey of 1973\n\n" + text,
    "title with commas": lambda text: "Doubs, France, spring, by net\n" + text,
    "title over semicolons": lambda text: "Doubs, France;;\n;;\n" + european(text),
    "remarks": lambda text: "# exported, 2024\n# by hand\n" + text,
    "details": lambda text: "Date,2024-01-05\nCrew,4\n\n" + text,
    "end-of-file mark": lambda text: text + "\x1a",
    "group names": lambda text: ",Values,\n" + text,
    "empty rows": each_line(lambda line: line + "\n,,"),
    "empty columns": each_line(lambda line: "," + line.replace(",", ",,", 1) + ",,"),
    "stray spaces": each_line(lambda line: " " + line.replace(",", " ,\xa0") + " "),
    "write.csv": lambda text: '"",' + without_corner(text),
    "write.table": lambda text: without_corner(text).replace(",", "\t"),
    "row numbers": lambda text: "".join(f"{row or ''},{line}\n" for row, line in enumerate(text.splitlines())),
    "labels last": each_line(lambda line: "{2},{0}".format(*line.partition(","))),
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
@pytest.mark.parametrize("table", TABLES)
def test_every_way_to_save_gives_the_clean_table(saved, table, way):
    path = DATA / f"{table}.csv"
    clean = pd.read_csv(path, index_col=0, keep_default_na=False)
    pd.testing.assert_frame_equal(fg.read_table(saved(WAYS_TO_SAVE[way](path.read_text()))), clean, rtol=1e-14, atol=0)


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_the_rows_after_the_sample_are_read_alike(saved, monkeypatch, way):
    monkeypatch.setattr("flowgraph.tables.cells._BLOCK_CHARACTERS", 900)
    rng = np.random.default_rng(0)
    columns = {"n": rng.poisson(3, 400), "t": rng.normal(size=400), "soil": rng.choice(["peat", "l'eau"], 400)}
    clean = pd.DataFrame(columns, pd.Index([f"S{row}" for row in range(400)], name="site"))
    clean.loc["S300", "t"] = np.nan
    pd.testing.assert_frame_equal(fg.read_table(saved(WAYS_TO_SAVE[way](clean.to_csv()))), clean, check_exact=True)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ('z, "a, b"', "a, b"),
        ('z,"a\nb"', "a\nb"),
        ('z,5" pipe', '5" pipe'),
        ("z,'=1", "=1"),
        ("z,a,,", "a"),
        pytest.param(f'z,"{"1 2," * 50_000}"', "1 2," * 50_000, id="a very long cell"),
    ],
)
@pytest.mark.parametrize("before", [3, 300])
def test_odd_cells_near_and_far(saved, row, expected, before):
    rows = "".join(f"s{number},clay\n" for number in range(before))
    assert fg.read_table(saved(f"site,soil\n{rows}{row}\ny,sand\n"))["soil"].tolist()[-2:] == [expected, "sand"]


@pytest.mark.filterwarnings("ignore::flowgraph.FlowGraphWarning")
@pytest.mark.parametrize("way", ["plain", "decimal commas", "tabs and decimal commas"])
@pytest.mark.parametrize("odd", ["n/a", "NA", "<0.1", "1 234.5", "1e-3", "7", "2:5"])
def test_blocks_of_any_size_give_one_table(saved, monkeypatch, way, odd):
    rows = [f"Mill by the weir {row},{row / 4 + 0.125 * (row % 2)},{row % 9}.25,{row}.10" for row in range(1, 320)]
    rows[260] = f"odd,1.5,{odd},0.10"
    text = WAYS_TO_SAVE[way]("\n".join(["site,a,b,km", *rows, "Total,1.5,2.5,3.5"])).replace("2:5", "2.5")
    ways = [{}, {"site_id": "km"}, {"below_limit": "half"}]
    monkeypatch.setattr("flowgraph.tables.cells._BLOCK_CHARACTERS", 500)
    in_blocks = [fg.read_table(saved(text), **options) for options in ways]
    monkeypatch.setattr("flowgraph.tables.cells._HEAD_ROWS", 1000)
    for table, options in zip(in_blocks, ways, strict=True):
        pd.testing.assert_frame_equal(table, fg.read_table(saved(text), **options), check_exact=True)


@pytest.mark.parametrize(
    ("row", "message"), [(",1", "no label.*row 304"), ("z,1,5", "line 304"), ('"z,1', "line 304.*never closed")]
)
def test_faults_far_down_have_their_line(saved, row, message):
    rows = "".join(f"s{number},{number % 7}\n" for number in range(300))
    with pytest.raises(fg.InputError, match=message):
        fg.read_table(saved(f"site,n\n{rows}\n,\n{row}\ny,2\n"))


@pytest.mark.parametrize(
    "text",
    [
        "site,t\na,1.5\nb,2\n",
        "Title\nsite,t\na,1.5\nb,2\n",
        "Title,\nplace,t\na,1.5\nb,2\n",
        '"","t"\n"a",1.5\n"b",2\n',
        '"t"\n"a" 1.5\n"b" 2\n',
        "site    t\na     1.5\nb       2\n",
        "#place,t\na,1.5\nb,2\n",
        "site;t\na;1,5\nb;2",
    ],
)
def test_two_columns(saved, text):
    assert fg.read_table(saved(text)).to_dict() == {"t": {"a": 1.5, "b": 2}}


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["7", "8.0"], [7, 8]),
        (["01435000", "11435000"], ["01435000", "11435000"]),
        (["007", "7"], ["007", "7"]),
        (['="007"', '="008"'], ["007", "008"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["1E2", "100"], ["1E2", "100"]),
        (["NA", "None"], ["NA", "None"]),
        (["394220106431500", "9007199254740993"], [394220106431500, 9007199254740993]),
        (["2024-01-05", "2024-01-06"], ["2024-01-05", "2024-01-06"]),
    ],
)
def test_labels_lose_nothing(saved, labels, expected):
    assert fg.read_table(saved("site,n\n{},1\n{},1\n".format(*labels))).index.tolist() == expected


@pytest.mark.parametrize(
    ("text", "label", "columns"),
    [
        ("trout,Station ID\n1,7\n2,8", "Station ID", ["trout"]),
        ("lake,trout\nLong,1\nRound,1", "lake", ["trout"]),
        ("OBJECTID,name,trout\n1,a,0\n2,b,0", "name", ["OBJECTID", "trout"]),
        ("sample,site,trout\n1,a,0\n2,a,0", "sample", ["site", "trout"]),
        ("river,site,trout\nDoubs,1,0\nLoue,2,0", "site", ["river", "trout"]),
        ("lake,gauge\nLong,0.5\nRound,0.7", "lake", ["gauge"]),
        ("year,trout\n1990,0\n1992,0", "year", ["trout"]),
        (",trout,pike\n1,5,0\n2,6,0", "site", ["trout", "pike"]),
        (",lake,trout\n0,Long,5\n1,Round,6", "lake", ["trout"]),
        (",soil,trout\n50,clay,5\n7,sand,6", "site", ["soil", "trout"]),
        ("site,1990,1991\na,1,2\nb,3,4", "site", ["1990", "1991"]),
    ],
)
def test_the_label_column_is_found(saved, text, label, columns):
    table = fg.read_table(saved(text))
    assert (table.index.name, list(table.columns)) == (label, columns)


def test_a_list_of_labels_is_not_split_at_spaces(saved):
    assert fg.read_table(saved("site\nSite 1\nSite 2\n")).index.tolist() == ["Site 1", "Site 2"]


def test_a_table_without_labels_keeps_its_first_species(saved):
    path = saved("trout,pike\n0,1\n3,0\n0,0\n")
    with pytest.warns(fg.FlowGraphWarning, match="numbered from 1"):
        table = fg.read_table(path)
    assert table["trout"].to_dict() == {1: 0, 2: 3, 3: 0}
    pd.testing.assert_frame_equal(fg.read_table(path, site_id=False), table)


def test_numbers_taken_for_labels_are_announced(saved):
    path = saved("Lieu,pike\n12,1\n31,0\n")
    with pytest.warns(fg.FlowGraphWarning, match="Lieu.*taken for the site labels"):
        assert fg.read_table(path).index.tolist() == [12, 31]
    assert fg.read_table(path, site_id="lieu").columns.tolist() == ["pike"]


def test_missing_values_and_levels(saved):
    rows = ["site,n,shrub,huc,wet", "a,NA,None,0102,TRUE", "b,#DIV/0!,NA,1702,false", "c,−2,Few,0103,True"]
    table = fg.read_table(saved("\n".join(rows)))
    np.testing.assert_array_equal(table["n"], [np.nan, np.nan, -2])
    assert table["shrub"].fillna("?").tolist() == ["None", "?", "Few"]
    assert table["huc"].tolist() == ["0102", "1702", "0103"]
    assert table["wet"].tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("site;n\na;1.234,5\nb;2", {}, 1234.5),
        ("site;n\na;1\xa0234,5\nb;2", {}, 1234.5),
        ('site,n\na,"1,234.5"\nb,2', {}, 1234.5),
        ('site,n\na,"4,144,784"\nb,2', {}, 4144784),
        ("site,n\na,1.234\nb,2", {}, 1.234),
        ("site;n;m\na;1,234;0,5\nb;2;1", {}, 1.234),
        ("site;n\na;1.234\nb;2", {"decimal": ","}, 1234),
        ("site;n\na;1.234\nb;2", {"decimal": "."}, 1.234),
        ("site;n\na;1,5E-3\nb;2", {}, 0.0015),
    ],
)
def test_number_formats(saved, text, options, expected):
    assert fg.read_table(saved(text), **options)["n"].tolist() == [expected, 2]


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=6), st.booleans())
def test_floats_are_read_exactly(tmp_path_factory, values, with_commas):
    text = "site,n,half\n" + "".join(f"s{row},{value!r},0.5\n" for row, value in enumerate(values))
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    path.write_text(european(text) if with_commas else text)
    assert fg.read_table(path)["n"].tolist() == values


@pytest.mark.parametrize(
    ("text", "message", "shape"),
    [
        ("site,n,m\na,1,2\nb,3,4\nTotal,4,6", "line 4.*Total", (2, 2)),
        ("site,n,m\n,mg/l,m\na,1,2\nb,3,4", "line 2.*units", (2, 2)),
        ("site,n,m\na,1,2\nb,3,4\n\nSource: our survey,,", "line 5.*note", (2, 2)),
        ("site,n,m\na,1,\nb,3,", "no values: m", (2, 1)),
        ("site,n,m,Total\na,1,2,3\nb,3,4,7", "Total.*sum of the others", (2, 3)),
        ("site,n\na,1\nb,<0.1\nc,3", "n .'<0.1' at b", (3, 1)),
        ("site;n\na;1,5\nb;2.5\nc;3,5", "n .'2.5' at b", (3, 1)),
        (",n,m\na,<1,<1\nb,1,2\nc,3,4\nd,5,6", "n .'<1' at a", (4, 2)),
        ("site,n\na,10%\nb,20%", "n .'10%' at a", (2, 1)),
        ("site,soil\na,Clay\nb,clay\nc,sand", "'Clay', 'clay'", (3, 1)),
        ("site;n;m\na;1.234;0,5\nb;2;1", "n .1.234.*thousands", (2, 2)),
    ],
)
def test_what_is_dropped_or_doubtful_is_said(saved, text, message, shape):
    with pytest.warns(fg.FlowGraphWarning, match=message) as caught:
        assert fg.read_table(saved(text)).shape == shape
    assert len(caught) == 1


@pytest.mark.parametrize(("encoding", "label"), [("cp1252", "Rivière d'Œuf"), ("cp1251", "Верхняя Волга у моста")])
def test_code_pages(saved, encoding, label):
    path = saved(f"site,n\n{label},1\nb,2\n".encode(encoding))
    with pytest.warns(fg.FlowGraphWarning, match=encoding):
        assert fg.read_table(path).index[0] == label
    assert fg.read_table(path, encoding=encoding).index[0] == label


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("site,n\n", {}, "no rows"),
        ("S1,0,3,0\nS2,1,1,4\nS3,0,0,0", {}, "no header"),
        ("C1,39.2,peat,Few,flat\nC2,55,peat,Few,flat\nC3,46,litter,None,flat", {}, "no header"),
        ("site,n\na,1\na,2\nb,3", {}, "repeated.*: a"),
        ("lake,n\na,1\na,2\nb,3", {}, "repeated.*: a"),
        ("site,n\n7,1\n7.0,2", {}, "repeated.*: 7"),
        ("site,n\na,1\n,2\nb,3", {}, "no label.*row 3"),
        ("site,n,n\na,1,2", {}, "more than one column called n"),
        ("site,n,,m\na,1,2,3\nb,1,2,3\nc,4,5,6", {}, "Column 3.*no name"),
        ("site,n\na,1\nb,2,5\nc,3", {}, "more values.*line 3"),
        ("site,n\na,1,5\nb,2,5", {}, "more values"),
        ('site,n\na,1\n"b,2\nc,3\n', {}, "quotation mark on line 3"),
        ("site;n\na;1.234\nb;2", {}, "1.234 or 1234"),
        ('site,n\na,"1,234"\nb,2', {}, "1.234 or 1234"),
        ("site,n\na,1.5", {"decimal": ","}, "has 1.5"),
        ("site,n\né,1\n".encode() + b"\xe8,2", {}, "Line 3.*mixes"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "binary"),
        (b"PK\x03\x04broken", {}, "workbook"),
        ("<html><table>", {}, "web page"),
        ("#NEXUS\nBEGIN TAXA;\nEND;\nBEGIN TREES;\nEND;", {}, "Nexus file, not a table of traits"),
        ("site,trout\na,1", {"columns": ["truot"]}, "Did you mean 'trout'"),
        ("site,trout\na,1", {"site_id": "plot"}, "no column 'plot'"),
        ("site,trout\na,1", {"encoding": "klingon"}, "no encoding"),
        ("site,trout\na,1", {"sheet": 0}, "no sheets"),
    ],
)
def test_refusals_name_the_cause(saved, content, options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.read_table(saved(content), **options)


def test_wrong_paths(saved, tmp_path):
    saved("site,n\na,1", "fish.csv")
    with pytest.raises(fg.InputError, match=r"Did you mean .*fish\.csv"):
        fg.read_table(tmp_path / "fsh.csv")
    with pytest.raises(fg.InputError, match="is a folder"):
        fg.read_table(tmp_path)


def test_columns_are_picked_in_order_and_others_are_not_judged(saved):
    path = saved("site,a,b,notes\nx,1,2,1\ny,3,4,2\nz,5,6,dry")
    assert fg.read_table(path, columns=["B", "site", "a"]).columns.tolist() == ["b", "a"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_a_title_and_numbers_as_text(tmp_path):
    rows = [["Survey"], [], [None, "site", "pH", "depth"], [None, 7, 6.125, "1,5"], [None, "8", 7.25, 2.125]]
    table = fg.read_table(workbook(tmp_path / "a.xlsx", notes=[["Read me"], ["Thanks"]], data=rows))
    assert table.to_dict() == {"pH": {7: 6.125, 8: 7.25}, "depth": {7: 1.5, 8: 2.125}}


def test_a_choice_of_sheets(tmp_path):
    days = [["date", "n"], [datetime.datetime(2024, 2, 1), 1], [datetime.date(2024, 3, 1), 2]]
    path = workbook(tmp_path / "a.xlsx", fish=[["site", "n"], ["a", 1]], days=days)
    with pytest.warns(fg.FlowGraphWarning, match="fish, days"):
        assert fg.read_table(path).index.tolist() == ["a"]
    for sheet in ("Days", 1):
        assert fg.read_table(path, sheet=sheet).index.tolist() == ["2024-02-01", "2024-03-01"]
    with pytest.raises(fg.InputError, match="sheets are fish, days"):
        fg.read_table(path, sheet="birds")


def test_parquet_keeps_the_index_of_pandas(tmp_path):
    table = pd.DataFrame({"n": [1, 2]}, index=pd.Index(["007", "008"], name="gauge"))
    table.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(fg.read_table(tmp_path / "a.parquet"), table)


def test_the_encoding_of_a_shapefile_can_be_named(tmp_path):
    import geopandas

    names = ["Исток", "Мост"]
    points = geopandas.GeoDataFrame({"site": names, "pH": [7, 6]}, geometry=geopandas.points_from_xy([1, 2], [0, 0]))
    points.set_crs(4326).to_file(tmp_path / "sites.shp", encoding="cp1251")
    (tmp_path / "sites.cpg").unlink()
    assert fg.read_table(tmp_path / "sites.shp", encoding="cp1251").index.tolist() == names


def test_both_ends_of_an_edge_list_are_labels_of_one_kind(saved):
    table = read_records(saved("Source;target;length\n01;12;1,5\nNA;13;2"), labels=["source", "target"])
    assert table.to_dict("list") == {"source": ["01", "NA"], "target": ["12", "13"], "length": [1.5, 2]}
    table = read_records(saved("source,target\n1,2.0\n2,3"), labels=["source", "target"])
    assert table.to_dict("list") == {"source": [1, 2], "target": [2, 3]}


def test_reading_a_csv_loads_no_gis_package():
    script = (
        "import sys, flowgraph as fg; fg.detrend(fg.read_table(sys.argv[1], columns='x'), sys.argv[1]);"
        "print(sorted({'geopandas', 'pyproj', 'shapely', 'pyogrio', 'charset_normalizer'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, DATA / "mites/sites.csv"], text=True) == "[]\n"
