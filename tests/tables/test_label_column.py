import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from flowgraph.tables.align import align
from flowgraph.tables.read import read_measurements

NUMBERS = [3, 1, 4, 2, 9, 7, 8, 5, 6]
CODES = [f"S{number}" for number in NUMBERS]


def fish(header, labels):
    """A running number, the labels, and ten trout for each unit of a site's number."""
    rows = [f"{row},{label},{10 * number}" for row, (label, number) in enumerate(zip(labels, NUMBERS, strict=True), 1)]
    return "\n".join([f"{header},trout", *rows])


@pytest.mark.parametrize("labels", [NUMBERS, CODES])
def test_a_site_column_wins_over_a_running_sample_number(saved, labels):
    with pytest.warns(fg.FlowGraphWarning, match="sample, which only numbers the rows"):
        table = fg.read_table(saved(fish("sample,site", labels)))
    assert table.to_dict() == {"trout": {label: 10 * number for label, number in zip(labels, NUMBERS, strict=True)}}


@pytest.mark.parametrize("header", ["id,Lieu", ",Lieu", "sample,code"])
def test_two_numberings_of_the_same_sites_are_asked_about(saved, header):
    with pytest.warns(fg.FlowGraphWarning, match=f'site_id="{header.partition(",")[2]}"'):
        fg.read_table(saved(fish(header, NUMBERS)))


@pytest.mark.filterwarnings("ignore:.*could label them too", "ignore:.*only numbers the rows")
@pytest.mark.parametrize(
    ("header", "labels", "name"),
    [
        ("id,Lieu", CODES, "site"),
        ("id,Lieu", [100 + number for number in NUMBERS], "site"),
        ("id,Lieu", NUMBERS, "Lieu"),
        (",Lieu", NUMBERS, "Lieu"),
        ("sample,code", NUMBERS, "site"),
    ],
)
def test_the_sites_settle_the_label_column(saved, header, labels, name):
    path, sites = saved(fish(header, labels)), pd.Index(sorted(labels), name=name)
    shuffled = fg.read_table(path, columns="trout").iloc[::-1]
    for read in (lambda: read_measurements(path, sites=sites, columns="trout"), lambda: shuffled):
        with pytest.warns(fg.FlowGraphWarning, match="holds the sites' labels"):
            assert align(read(), sites, "the fish", "the graph").to_dict("list") == {"trout": list(range(10, 91, 10))}


def test_the_sites_may_be_the_running_numbers_after_all(saved):
    with pytest.warns(fg.FlowGraphWarning):
        table = fg.read_table(saved(fish("sample,site", CODES)))
        aligned = align(table, pd.Index(range(1, 10)), "the fish", "the graph")
    assert aligned["trout"].tolist() == [10 * number for number in NUMBERS]


def test_labels_that_match_are_left_alone(saved):
    sites = pd.Index(range(1, 10), name="id")
    for header, labels in (("site,rank", NUMBERS), ("id,name", CODES)):
        aligned = align(fg.read_table(saved(fish(header, labels))), sites, "the fish", "the graph")
        assert aligned.iloc[:, 0].tolist() == labels


def test_a_frame_with_its_labels_in_a_column(saved):
    with pytest.warns(fg.FlowGraphWarning, match="Column Lieu"):
        aligned = align(pd.read_csv(saved(fish("no,Lieu", CODES))), pd.Index(sorted(CODES)), "the fish", "the graph")
    assert aligned["trout"].tolist() == list(range(10, 91, 10))


def test_visits_are_labelled_by_the_column_that_holds_the_sites(saved):
    path = saved("sample,site,t\nk1,A,1\nk2,A,2\nk3,B,3\n")
    with pytest.warns(fg.FlowGraphWarning, match="Column site"):
        assert read_measurements(path, sites=pd.Index(["A", "B"]), visits=True).index.tolist() == ["A", "A", "B"]


@pytest.mark.parametrize("labels", [NUMBERS, CODES])
def test_sites_in_columns_are_found(saved, labels):
    clean = pd.DataFrame(np.arange(18).reshape(9, 2) ** 2, pd.Index(labels, name="site"), ["eel", "dace"])
    path, sites = saved(clean.T.rename_axis("fish").to_csv()), clean.index
    with pytest.warns(fg.FlowGraphWarning, match="turned round"):
        pd.testing.assert_frame_equal(read_measurements(path, sites=sites), clean)
    with pytest.raises(fg.InputError, match="transpose=True"):
        align(clean.T, sites, "the fish", "the graph")


def test_stations_of_the_water_quality_portal(saved):
    path = saved("OrganizationIdentifier,MonitoringLocationIdentifier,MonitoringLocationName\nO,O-1,Mill\nO,O-2,Weir\n")
    assert fg.read_table(path).index.tolist() == ["O-1", "O-2"]
