"""What a table holds beside its data: summaries, units, row numbers, codes, dates and limits."""

import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests.support import DATA

RNG = np.random.default_rng(0)
SITES = pd.Index([f"S{number}" for number in range(12)], name="site")
FISH = pd.DataFrame(RNG.poisson(2.5, (12, 5)) * [1, 3, 7, 2, 5], SITES, ["trout", "eel", "dace", "pike", "chub"])


def warned(call, *arguments):
    with pytest.warns(fg.FlowGraphWarning) as caught:
        result = call(*arguments)
    assert len(caught) == 1
    return result, str(caught[0].message)


@pytest.mark.parametrize(
    "rows",
    [
        {"Mean": "mean", "SD": "std"},
        {"Min": "min", "Median": "median", "Max": "max", "n": "count"},
        {"All sites": "sum"},
        {"Total": "sum", "SE": "sem", "CV": "std"},
        {"": "sum"},
    ],
)
def test_summary_rows_are_left_out(saved, rows):
    text = FISH.agg(list(rows.values())).round(2).set_axis(list(rows)).to_csv(header=False)
    table, message = warned(fg.read_table, saved(FISH.to_csv() + text))
    pd.testing.assert_frame_equal(table, FISH)
    assert message.count("a summary") == len(rows)


def test_a_summary_under_any_name(saved):
    numbered = FISH.set_axis(pd.Index(range(1, 13), name="site"))
    header, body = numbered.to_csv().split("\n", 1)
    total = "Yhteensä," + ",".join(map(str, FISH.sum())) + "\n"
    for text in (f"{header}\n{body}{total}", f"{header}\n{total}{body}"):
        pd.testing.assert_frame_equal(warned(fg.read_table, saved(text))[0], numbered)
    # Among names it could be the outlet, which carries the sum of its tributaries.
    table, message = warned(fg.read_table, saved(FISH.to_csv() + total))
    assert len(table) == 13 and "Yhteensä is the sum" in message
    assert "S5 total" in warned(fg.read_table, saved(FISH.to_csv().replace("S5", "S5 total")))[1]


@pytest.mark.parametrize("label", ["Max", "SE", "N", "Range Creek", "All Saints"])
def test_a_site_with_the_name_of_a_summary_stays(saved, label):
    assert fg.read_table(saved(FISH.to_csv() + f"{label},0,0,0,0,0\n")).index[-1] == label


@pytest.mark.parametrize(
    "text",
    [
        "site,trout\nA,0\nB,1\nC,1\nD,0\nSD,1",
        "site,trout,eel\nMin,0,0\nB,1,0\nC,0,2\nD,0,0\nE,3,0",
        "site,pH\nA,7.1\nB,7.2\nC,7.3\nD,7.2\nAll Saints,7.2",
        "site,x,y\n1,0.0,100.0\n2,100.0,100.0\n3,0.0,0.0\n4,100.0,0.0\nC,50.0,50.0",
        "site,Q,area\n1,2.5,10\n2,3.5,22\n3,1.1,7\n4,1.0,3\noutlet,8.1,42",
    ],
)
def test_a_site_that_may_be_a_summary_by_chance_is_named_and_kept(saved, text):
    table, message = warned(fg.read_table, saved(text))
    assert len(table) == 5 and "If that is not a site" in message


@pytest.mark.parametrize(
    "text",
    [
        "site,depth,quality\n1,2.3,good\n2,3.1,good\n3,5.5,average",
        "site,P,fraction\n1,2.3,Total\n2,3.1,Total\n3,1.2,Total",
        "site,x,y\n1,100.25,200.25\n2,200.25,400.25\n3,300.50,600.50",
        "lake,2001,2005\nA,1000,2000\nB,4,5\nC,7,9",
    ],
)
def test_levels_steps_and_years_are_no_summaries_or_data(saved, text):
    assert fg.read_table(saved(text)).shape == (3, 2)


def test_a_summary_above_rows_of_something_else_is_named(saved):
    below = FISH.agg(["mean", "skew"]).round(2).set_axis(["Mittelwert", "Schiefe"]).to_csv(header=False)
    assert "Mittelwert is the mean" in warned(fg.read_table, saved(FISH.to_csv() + below))[1]


def test_water_levels_are_not_each_others_mean(saved):
    levels = pd.DataFrame(312 + RNG.normal(size=(12, 1)) + RNG.normal(0, 0.3, (12, 6)), SITES).add_prefix("month")
    assert fg.read_table(saved(levels.round(2).to_csv())).shape == (12, 6)


@pytest.mark.parametrize("names", [["%forest", "%urban"], ["degradation", "degree_days"]])
def test_a_first_site_without_numbers_is_no_header(saved, names):
    text = f"site,{','.join(names)}\nA,nd,n.d.\nB,20,6\nC,30,9\nD,4,12\nE,5,15\nF,3,3"
    table = warned(fg.read_table, saved(text))[0]
    assert (list(table.columns), table.index[0]) == (names, "A")


def test_numbered_individuals_with_several_measurements_are_read(saved):
    text = "id,site,species,biomass,length\n1,A,trout,3,10\n2,A,eel,4,11\n3,B,trout,5,12\n4,B,eel,1,13"
    table, message = warned(fg.read_table, saved(text))
    assert table.shape == (4, 4) and "long table" in message


@pytest.mark.parametrize(
    ("values", "found"),
    [
        (FISH.sum(axis=1), "sum of"),
        (FISH.mean(axis=1).round(2), "mean of"),
        (FISH.iloc[:, 2:].sum(axis=1), "sum of dace, pike, chub"),
    ],
)
def test_summary_columns_under_any_name(saved, values, found):
    table = FISH.assign(Yht=values, depth=RNG.random(12))
    assert f"Yht is the {found}" in warned(fg.read_table, saved(table.to_csv()))[1]


def test_a_total_in_front_and_a_richness_behind(saved):
    table = pd.read_csv(DATA / "doubs/fish.csv", index_col=0)
    table = pd.concat([table.sum(axis=1).rename("N"), table, (table > 0).sum(axis=1).rename("S")], axis=1)
    message = warned(fg.read_table, saved(table.to_csv()))[1]
    assert "N is the sum of" in message and "S is the count of presences" in message


@pytest.mark.parametrize("mean", [0.1, 1, 20])
def test_random_counts_are_quiet(saved, mean):
    rng = np.random.default_rng(1)
    for size in range(4, 24):
        counts = pd.DataFrame(rng.poisson(mean, (size, 28 - size))).add_prefix("sp").add_prefix("S", axis=0)
        assert fg.read_table(saved(counts.to_csv())).shape == counts.shape


@pytest.mark.parametrize(
    "header",
    [
        ",NO3,TP\nsite,mg L-1,µM",
        ",NO3,TP\nsite,mg/L,µg/L",
        ",mg/L,mg/L\nsite,NO3,TP",
        "site,mg N/L,(ppb)\n,NO3,TP",
        "units,%,%\nsite,NO3,TP",
    ],
)
def test_units_on_either_row_do_not_name_the_columns(saved, header):
    table = fg.read_table(saved(f"{header}\nA,1.2,12\nB,1.3,13\nC,2.0,14\n"))
    assert (table.index.name, table.to_dict("list")) == ("site", {"NO3": [1.2, 1.3, 2], "TP": [12, 13, 14]})


@pytest.mark.parametrize(
    ("text", "message", "shape"),
    [
        ("site,NO3,T\nname,mg/L,°C\nA,1,2\nB,3,4", "line 2.*units", (2, 2)),
        ("site,n\nA,1\nB,2\nsite,n\nC,4", "line 4.*header", (3, 1)),
        ("Spring,3,5,12\nMill,4,6,1\nBridge,0,2,2\nWeir,1,1,17", "Spring.*looks like data", (3, 3)),
        ("Spring,sand,wet\nMill,sand,dry\nWeir,rock,wet", "Spring.*looks like data", (2, 2)),
        ("site,TP\nA,<0.05\nB,<0.05\nC,<0.1\nD,0.2", "TP.*below_limit", (4, 1)),
    ],
)
def test_what_is_doubtful_in_a_file_is_said(saved, text, message, shape):
    with pytest.warns(fg.FlowGraphWarning, match=message):
        assert fg.read_table(saved(text)).shape == shape


@pytest.mark.parametrize("header", ["lake,1990,1995,2003", "lake,1,2,3", "taxon,3,5,12", "lake,m,C/N,ha"])
def test_unusual_headers_are_quiet(saved, header):
    assert fg.read_table(saved(f"{header}\nLong,4,6,1\nRound,0,2,12\nDeep,5,1,3\n")).shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ('"site" "pH"\n"2" "A" 7.1\n"5" "B" 6.8\n', ["A", "B"]),
        ("site\tpH\n2\tA\t7.1\n5\tB\t6.8\n", ["A", "B"]),
        ('"site" "pH"\n"2" 14 7.1\n"5" 11 6.8\n', [14, 11]),
    ],
)
def test_rows_that_r_picked_from_a_table(saved, text, labels):
    assert fg.read_table(saved(text)).to_dict() == {"pH": dict(zip(labels, [7.1, 6.8], strict=True))}


@pytest.mark.parametrize("title", ["Unnamed: 0", "OBJECTID", "index", "X", "...1", "id", "sample", "#", "rowid"])
def test_row_numbers_in_a_model_are_named(title):
    table = FISH.copy()
    table.insert(0, title, range(1, 13))
    assert f"Column {title} " in warned(fg.hellinger, table)[1]


@pytest.mark.parametrize("code", [-9999, -9998, -8888, -999.9, -99, 9999, -32768, 9.969209968386869e36])
def test_codes_for_missing_values_in_a_model_are_named(code):
    habitat = pd.DataFrame({"temp": np.where(SITES == "S3", code, np.linspace(-2, 20, 12))}, SITES)
    assert "at S3" in warned(fg.rda, FISH, habitat)[1]


def test_nines_among_like_numbers_are_data():
    table = pd.DataFrame({"altitude": np.linspace(200, 999, 12), "longitude": np.linspace(-99, -90, 12)}, SITES)
    assert fg.standardize(table).shape == (12, 2)


@pytest.mark.parametrize("dates", [["2024-05-01", "2024-06-01"], ["1/5/24", "1/6/24"], ["1-May-24", "3-Jun-24"]])
def test_dates_as_a_factor_are_named(dates):
    habitat = pd.DataFrame({"when": dates * 6}, SITES)
    assert "holds dates" in warned(fg.rda, FISH, habitat)[1]
    fg.rda(FISH, habitat.astype("category"))


def test_detection_limits_are_no_factor_but_classes_are():
    for values in (["<0.05", "<0.1", "0.3"], ["ND", "BDL", "0.3"]):
        with pytest.raises(fg.InputError, match=r"TP.*below_limit"):
            fg.rda(FISH, pd.DataFrame({"TP": values * 4}, SITES))
    for values in (["<0.05", "<0.1", "<0.1"], ["<1", "35", ">2419"]):
        assert "TP" in warned(fg.rda, FISH, pd.DataFrame({"TP": values * 4}, SITES))[1]
    fg.rda(FISH, pd.DataFrame({"width": ["<5", "5-10", ">10"] * 4}, SITES))
