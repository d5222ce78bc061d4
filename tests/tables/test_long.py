import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowgraph as fg
from flowgraph.tables.read import read_measurements

LAB = """site,date,analyte,result,unit
Rhône,2024-05-13,NO3,1.5,mg/L
Rhône,2024-05-13,TP,<0.04,mg/L
Rhône,2024-06-02,NO3,2.5,mg/l
Rhône,2024-06-02,TP,0.1,mg/L
Saône,2024-05-14,NO3,4.25,mg/L
Saône,2024-05-14,TP,0.3,mg/L
Doubs,2024-05-14,NO3,0.5,mg/L
"""
WIDE = {"names_from": "analyte", "values_from": "result"}
MEANS = pd.DataFrame(
    {"NO3": [2, 4.25, 0.5], "TP": [0.06, 0.3, np.nan]}, index=pd.Index(["Rhône", "Saône", "Doubs"], name="site")
)


def noted(path, read=fg.read_table, **options):
    """The table, whose one warning must hold all its sentences on methods."""
    with pytest.warns(fg.FlowGraphWarning) as caught:
        table = read(path, **options)
    said = [str(each.message) for each in caught if each.category is fg.FlowGraphWarning]
    assert said == [f"In {path.name}: {' '.join(table.attrs['methods'])}"]
    return table


def test_every_substitution_and_aggregation_is_counted(saved):
    table = noted(saved(LAB), **WIDE, aggregate="mean", below_limit="half")
    pd.testing.assert_frame_equal(table, MEANS)
    assert table.attrs["methods"] == (
        "1 result below a detection limit was replaced by half that limit (TP: 1).",
        "4 repeated values at 1 site were combined into 2 by their mean, up to 2 at a time.",
    )


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda text: text.replace(",", ";").replace(".", ","), {}),
        (lambda text: text.replace(",", "\t").encode("utf-16"), {}),
        (lambda text: text.replace("\n", "\r\n").encode("cp1252"), {"encoding": "cp1252"}),
        (lambda text: ("Report 12\n\n" + text.replace(",", "|")).encode("utf-8-sig"), {}),
        (lambda text: text.replace("<", "< ").replace("2024-05-13", "13/05/2024"), {}),
        (lambda text: text.replace("2024-05-13", "13 May 2024", 1), {}),
        (lambda text: "".join(f"{row or 'sample'},{line}\n" for row, line in enumerate(text.splitlines())), {}),
        (
            lambda text: text.replace("\n", ",\n").replace("unit,", "unit,flag").replace("<0.04,mg/L,", "0.04,mg/L,U"),
            {},
        ),
        (lambda text: text.replace("\n", ",0.04\n").replace("unit,0.04", "unit,MDL").replace("<0.04", "ND"), {}),
    ],
)
def test_other_ways_to_write_a_long_table(saved, change, options):
    path = saved(change(LAB))
    pd.testing.assert_frame_equal(noted(path, **WIDE, aggregate="mean", below_limit="half", **options), MEANS)
    visits = noted(path, read_measurements, **WIDE, below_limit="limit", visits=True, **options)
    assert visits.loc["Rhône"].to_numpy().tolist() == [[1.5, 0.04], [2.5, 0.1]]


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_long_table_in_a_binary_file(saved, tmp_path, suffix):
    path, records = tmp_path / f"lab.{suffix}", pd.read_csv(saved(LAB), parse_dates=["date"])
    if suffix == "parquet":
        records.to_parquet(path)
    else:
        book = openpyxl.Workbook()
        for row in [list(records), *records.itertuples(index=False)]:
            book.active.append([float(x) if str(x).replace(".", "").isdigit() else x for x in row])
        book.save(path)
    pd.testing.assert_frame_equal(noted(path, **WIDE, aggregate="mean", below_limit="half"), MEANS)
    with pytest.raises(fg.InputError, match="long table"):
        fg.read_table(path)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.sampled_from("ABC"), st.sampled_from(["Zn", "Cu"]), st.integers(0, 90)), min_size=1),
    st.sampled_from(["mean", "median", "sum"]),
)
def test_widening_agrees_with_a_pivot_table(tmp_path_factory, rows, how):
    records, path = pd.DataFrame(rows, columns=["site", "analyte", "result"]), tmp_path_factory.getbasetemp() / "l.csv"
    records.to_csv(path, index=False)
    with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
        table = fg.read_table(path, **WIDE, aggregate=how)
    expected = records.pivot_table("result", "site", "analyte", aggfunc=how)
    pd.testing.assert_frame_equal(table.sort_index(), expected, check_dtype=False, check_names=False)


def test_a_plain_widening_is_quiet(saved):
    table = fg.read_table(saved("site,analyte,result\n01,pH,7\n01,bed,sand\n02,pH,6.5\n02,bed,rock\n"), **WIDE)
    assert table.to_dict() == {"bed": {"01": "sand", "02": "rock"}, "pH": {"01": 7, "02": 6.5}}
    assert not table.attrs


def test_a_remark_on_the_place_is_no_limit(saved):
    path = saved("site,analyte,result,remarks\nA,Zn,3,below the weir\nB,Zn,4,above the mill\n")
    assert fg.read_table(path, **WIDE)["Zn"].tolist() == [3, 4]


def test_variables_that_are_not_picked_are_not_judged(saved):
    table = noted(saved(LAB.replace("0.3,mg/L", "300,ug/L")), **WIDE, aggregate="sum", columns="no3")
    assert table.to_dict() == {"NO3": {"Rhône": 4, "Saône": 4.25, "Doubs": 0.5}}


def test_units_can_be_kept_apart(saved):
    path = saved("site,analyte,result,unit\nA,TP,0.1,mg/L\nB,TP,30,µg/L\n")
    assert list(fg.read_table(path, names_from=["analyte", "unit"])) == ["TP, mg/L", "TP, µg/L"]


def test_visits_for_a_model_that_takes_them(saved):
    table = noted(saved(LAB), **WIDE, below_limit="zero", site_id=False)
    assert table.columns.tolist() == ["site", "date", "NO3", "TP"]
    assert table.loc[[1, 2]].to_numpy().tolist() == [["Rhône", "2024-05-13", 1.5, 0], ["Rhône", "2024-06-02", 2.5, 0.1]]
    assert list(fg.read_table(saved(LAB), **WIDE, site_id=False, columns="NO3")) == ["site", "date", "NO3"]
    picked = read_measurements(saved(LAB), **WIDE, columns=["NO3"], visits=True)
    assert picked.to_dict("list") == {"NO3": [1.5, 2.5, 4.25, 0.5]}
    wide = read_measurements(saved("site,t\nA,1\nB,2\nA,3\n"), visits=True)
    assert list(wide["t"].items()) == [("A", 1), ("B", 2), ("A", 3)]


def test_a_missing_taxon_is_zero_only_when_said(saved):
    path = saved("site,year,taxon,count\nA,2023,eel,4\nA,2023,dace,1\nA,2024,dace,3\nB,2023,dace,5\nC,2023,eel,\n")
    options = {"names_from": "taxon", "values_from": "count", "aggregate": "mean"}
    table = noted(path, **options)
    np.testing.assert_array_equal(table["eel"], [4, np.nan, np.nan])
    assert "left missing" in table.attrs["methods"][0]
    table = noted(path, **options, absent_as_zero=True)
    np.testing.assert_array_equal(table[["eel", "dace"]], [[2, 2], [0, 5], [np.nan, 0]])
    assert table.attrs["methods"][0].startswith("3 combinations of a visit and a taxon")


@pytest.mark.parametrize(("rule", "value"), [("half", 0.025), ("limit", 0.05), ("zero", 0)])
def test_limits_in_a_wide_table(saved, rule, value):
    table = noted(saved("site;TP;state\nA;<0,05;ND\nB;0,2;MN\nC;;WI\n"), below_limit=rule)
    np.testing.assert_array_equal(table["TP"], [value, 0.2, np.nan])
    assert table["state"].tolist() == ["ND", "MN", "WI"]


def test_repeated_rows_of_a_wide_table(saved):
    path = saved(
        "sample,site,x,date,bed,eel\nk1,A,5,2024-05-01,sand,1\nk2,A,5,2024-06-01,sand,2\nk3,B,7,2024-05-01,rock,\n"
    )
    table = noted(path, aggregate="sum")
    assert table.fillna(-1).to_dict("list") == {"x": [5, 7], "bed": ["sand", "rock"], "eel": [3, -1]}
    assert table.attrs["methods"][1].endswith("sample, date.")


def test_a_code_is_named_before_it_is_averaged(saved):
    with pytest.warns(fg.FlowGraphWarning) as caught:
        fg.read_table(saved("site,t\nA,-9999\nA,12\nB,13\n"), aggregate="mean")
    assert "t (-9999) at A" in str(caught[0].message)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LAB, {}, r'read_table\("table.csv", names_from="analyte", values_from="result", aggregate="mean"\)'),
        (
            "Lieu,quoi,combien\na,Zn,1\na,Cu,2\nb,Zn,3\nb,Cu,1",
            {"site_id": "Lieu"},
            'names_from="quoi", values_from="combien"',
        ),
        ("sample,site,taxon,count\n1,a,eel,1\n2,a,dace,2\n3,b,eel,3", {}, 'names_from="taxon", values_from="count"'),
        ("site,date,t\na,2024-05-01,1\na,2024-06-01,2", {}, 'repeated.*aggregate="mean"'),
        (LAB, {**WIDE, "below_limit": "half"}, 'repeated.*Rhône.*aggregate="mean"'),
        (LAB, {**WIDE, "aggregate": "mean"}, 'TP.*1 value below.*<0.04.*below_limit="half"'),
        (LAB.replace("0.3,mg/L", "300,ug/L"), WIDE, r"more than one unit: TP \(mg/L, ug/L\)"),
        (LAB.replace("<0.04", "ND"), {**WIDE, "aggregate": "mean", "below_limit": "half"}, "TP.*stated limit"),
        (LAB.replace("4.25", "lost"), {**WIDE, "aggregate": "mean", "below_limit": "half"}, "NO3.*'lost'"),
        (LAB.replace("NO3,0.5", ",0.5"), WIDE, "no analyte.*line 8"),
        (LAB, {**WIDE, "columns": "NO2"}, "Did you mean 'NO3'"),
        (LAB, {"names_from": "analyte", "values_from": "analyte"}, "name two of its columns"),
        (LAB, {"aggregate": "average"}, "aggregate must be"),
        (LAB, {"aggregate": "mean", "site_id": False}, "without the sites' labels"),
        ("site,eel\na,1", {"absent_as_zero": True}, "names_from"),
        ("taxon,a,b\neel,1,2\neel,3,4", {"transpose": True}, "more than one column called eel"),
    ],
)
def test_refusals_show_the_way(saved, text, options, message):
    with pytest.raises(fg.InputError, match=message):
        fg.read_table(saved(text), **options)


def test_sites_in_columns(saved):
    table = fg.read_table(saved("variable;007;12\npH;6,5;7\nbed;sand;rock\neel;3;0\n"), transpose=True)
    assert table.to_dict("index") == {
        "007": {"pH": 6.5, "bed": "sand", "eel": 3},
        "12": {"pH": 7, "bed": "rock", "eel": 0},
    }
    with pytest.warns(fg.FlowGraphWarning) as caught:
        table = fg.read_table(saved("family,taxon,a,b,Total\nx,eel,1,2,3\ny,dace,4,0,4\n"), transpose=True)
    assert table.to_dict() == {"eel": {"a": 1, "b": 2}, "dace": {"a": 4, "b": 0}}
    assert "family" in str(caught[0].message) and "Total" in str(caught[1].message)


PORTAL_HEADERS = {
    "WQX 2": "OrganizationIdentifier,ActivityTypeCode,ActivityStartDate,MonitoringLocationIdentifier,"
    "ResultDetectionConditionText,CharacteristicName,ResultSampleFractionText,ResultMeasureValue,"
    "ResultMeasure/MeasureUnitCode,ResultStatusIdentifier,DetectionQuantitationLimitMeasure/MeasureValue,"
    "DetectionQuantitationLimitMeasure/MeasureUnitCode",
    "WQX 3": "Org_Identifier,Activity_TypeCode,Activity_StartDate,Location_Identifier,Result_ResultDetectionCondition,"
    "Result_Characteristic,Result_SampleFraction,Result_Measure,Result_MeasureUnit,Result_MeasureStatusIdentifier,"
    "DetectionLimit_MeasureA,DetectionLimit_MeasureUnitA",
}
PORTAL_ROWS = """
O,Sample-Routine,2024-05-01,O-1,,Phosphorus,Total,0.3,mg/L,Final,0.02,mg/L
O,Sample-Routine,2024-05-01,O-1,Not Detected,Phosphorus,Dissolved,,,Final,0.02,mg/L
O,Quality Control Sample-Field Blank,2024-05-01,O-1,,Phosphorus,Total,0,mg/L,Final,,
O,Sample-Routine,2024-05-01,O-1,Present Above Quantification Limit,Escherichia coli,,,,Final,2420,MPN/100mL
O,Sample-Routine,2024-05-02,O-2,,Phosphorus,Total,9,mg/L,Rejected,,
O,Sample-Routine,2024-05-02,O-2,,Phosphorus,Total,0.5,mg/l,Final,,
O,Sample-Routine,2024-05-02,O-2,,Phosphorus,Dissolved,0.1,mg/L,Final,,
O,Sample-Routine,2024-05-02,O-2,Not Detected,Escherichia coli,,,,Final,,
"""


@pytest.mark.parametrize("profile", PORTAL_HEADERS)
def test_results_of_the_water_quality_portal(saved, profile):
    path = saved(PORTAL_HEADERS[profile] + PORTAL_ROWS)
    table = noted(path, below_limit="half")
    assert table.fillna(-1).to_dict() == {
        "Escherichia coli": {"O-1": 2420, "O-2": -1},
        "Phosphorus, Dissolved": {"O-1": 0.01, "O-2": 0.1},
        "Phosphorus, Total": {"O-1": 0.3, "O-2": 0.5},
    }
    assert [sentence[:16] for sentence in table.attrs["methods"]] == [
        "2 rows were left",
        "1 result below a",
        "1 result above a",
        "1 result with no",
    ]
    with pytest.raises(fg.InputError, match="below_limit"):
        fg.read_table(path)
    with pytest.raises(fg.InputError, match=r"Dissolved \(mg/L, ug/L\)"):
        fg.read_table(saved(path.read_text().replace(",,,Final,0.02,mg/L", ",,,Final,20,ug/L")), below_limit="half")


def rdb(*sections):
    remarks = '# U.S. Geological Survey, "provisional\n' * 150
    lines = [[header, " ".join(["15s"] * len(header.split())), *rows] for header, *rows in sections]
    return "".join(remarks + "\n".join(each).replace(" ", "\t").replace("~", " ") + "\n" for each in lines)


def test_daily_values_of_several_gauges(saved):
    first = ["agency_cd site_no datetime 11_00060_00003 11_00060_00003_cd", "USGS 01491000 2024-01-01 10 A"]
    first += ["USGS 01491000 2024-01-02 Ice P", "USGS 01491000 2024-01-03 20 A:e"]
    second = ["agency_cd site_no datetime 27_00010_00003 27_00010_00003_cd 28_00060_00003 28_00060_00003_cd"]
    second += ["USGS 01645000 2024-01-01 4.125 A 7 A"]
    table = noted(saved(rdb(first, second)), aggregate="mean")
    assert table.fillna(-1).to_dict() == {
        "00060_00003": {"01491000": 15, "01645000": 7},
        "00010_00003": {"01491000": -1, "01645000": 4.125},
    }
    assert "00060_00003: Ice" in table.attrs["methods"][0]
    by_day = fg.read_table(saved(rdb(first[:2] + first[3:])), site_id="datetime")
    assert by_day["11_00060_00003"].to_dict() == {"2024-01-01": 10, "2024-01-03": 20}


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("parm_cd remark_cd result_va", ["00665 < 0.04", "00665 E 0.1", "00665  9"]),
        ("r00665 p00665", ["< 0.04", "E 0.1", " 9"]),
        ("p00665", ["<~0.04", "E~0.1", "9"]),
    ],
)
def test_the_three_forms_of_usgs_samples(saved, header, rows):
    starts = ["USGS 01491000 2024-01-01 WS ", "USGS 01645000 2024-01-01 WS ", "USGS 01645000 2024-01-01 OAQ "]
    section = [f"agency_cd site_no sample_dt medium_cd {header}", *map(str.__add__, starts, rows)]
    table = noted(saved(rdb(section)), below_limit="half")
    assert table.squeeze(axis=1).to_dict() == {"01491000": 0.02, "01645000": 0.1}


@pytest.mark.parametrize("remark", "MNU")
@pytest.mark.parametrize(
    ("header", "rows", "first", "note"),
    [
        ("parm_cd remark_cd result_va rpt_lev_va", ["00665 {}  0.04", "00665 R 3 0.04"], 0.02, "1 result below"),
        ("parm_cd remark_cd result_va", ["00665 {} ", "00665 R 3"], -1, "1 result with no number"),
        ("r00665 p00665", ["{} ", "R 3"], -1, "1 result with no number"),
        ("p00665", ["{}", "R~3"], -1, "1 result with no number"),
    ],
)
def test_a_usgs_sample_that_was_not_quantified_is_counted(saved, remark, header, rows, first, note):
    starts = ["USGS 01491000 2024-01-01 ", "USGS 01645000 2024-01-01 "]
    section = [
        f"agency_cd site_no sample_dt {header}",
        *(a + b.format(remark) for a, b in zip(starts, rows, strict=True)),
    ]
    with pytest.warns(fg.FlowGraphWarning, match=note):
        table = fg.read_table(saved(rdb(section)), below_limit="half")
    assert table.iloc[:, 0].reindex(["01491000", "01645000"]).fillna(-1).tolist() == [first, 3]


HALVED = {"names_from": "analyte", "values_from": "result", "aggregate": "mean", "below_limit": "half"}


@pytest.mark.parametrize("title", ["result_unit_code", "Unit Name", "ReportingUnits", "determinand.unit.label"])
def test_mixed_units_are_found_under_other_names(saved, title):
    text = f"site,unit,analyte,result,{title}\nA,pool,N,1,mg/L\nB,riffle,N,3,ug/L"
    with pytest.raises(fg.InputError, match=r"N \(mg/L, ug/L\)"):
        fg.read_table(saved(text), **HALVED)
    assert fg.read_table(saved(text.replace("ug/L", "mg/L")), **HALVED)["N"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("title", "below", "found"),
    [("resultQualifier.notation", "<", ""), ("prefix", "<", "="), ("detect_flag", "N", "Y"), ("flag", "UJ", "J")],
)
def test_a_limit_is_found_in_any_column_that_marks_it(saved, title, below, found):
    with pytest.warns(fg.FlowGraphWarning, match="1 result below"):
        table = fg.read_table(saved(f"site,analyte,{title},result\nA,N,{below},0.2\nB,N,{found},1"), **HALVED)
    assert table["N"].tolist() == [0.1, 1]


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("site,analyte,result,sample_type\nA,N,1,routine\nA,N,0,Field Blank", "quality-control", {"A": 1}),
        ("date,lake,analyte,result\n2020-01-01,A,N,1\n2020-01-01,B,N,3", "Column lake", {"A": 1, "B": 3}),
        ("sample,lake,analyte,result\na,A,N,1\nb,A,N,3\nc,B,N,5", 'site_id="lake"', {"a": 1, "b": 3, "c": 5}),
    ],
)
def test_blanks_dates_and_samples_are_not_quietly_taken_for_sites(saved, text, message, expected):
    with pytest.warns(fg.FlowGraphWarning, match=message):
        assert fg.read_table(saved(text), **HALVED)["N"].to_dict() == expected


def test_zeros_need_the_visits(saved):
    text = "site,taxon,count,outing\nA,x,1,t1\nA,y,2,t2\nA,x,3,t2"
    options = {"names_from": "taxon", "values_from": "count", "aggregate": "mean", "absent_as_zero": True}
    with pytest.warns(fg.FlowGraphWarning) as caught:
        fg.read_table(saved(text), **options)
    assert "tells the visits" in str(caught[0].message)
    with pytest.warns(fg.FlowGraphWarning, match="taken as zero"):
        assert fg.read_table(saved(text.replace("outing", "trip")), **options).loc["A"].tolist() == [2, 1]
