"""Several files give the graph of the one file that holds them all."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import flowgraph as fg
from flowgraph.sources.currents.files import variable_names
from tests.sources.currents.fields import build, field, mean_u, roms


@pytest.fixture
def whole():
    random = np.random.default_rng(0)
    days = [field(random.uniform(1, 2, (4, 5)), random.uniform(0, 1, (4, 5))) for _ in range(4)]
    dataset = xr.concat(days, "time").assign_coords(time=pd.date_range("2020-01-30", periods=4))
    return dataset.assign(sst=10 * dataset["u"] ** 2)


@pytest.mark.parametrize(
    "split",
    [
        lambda data: [data.isel(time=[3]), data.isel(time=slice(3))],
        lambda data: [data.isel(time=day) for day in (2, 0, 3, 1)],
        lambda data: [data[[name]] for name in data],
        lambda data: [data[["v"]], data[["u", "sst"]].isel(time=[2, 3]), data[["u", "sst"]].isel(time=[0, 1])],
    ],
)
def test_files_by_day_or_by_variable(tmp_path, whole, split):
    for number, part in enumerate(split(whole)):
        part.to_netcdf(tmp_path / f"part{number}.nc")
    for source, time in [(tmp_path / "*.nc", None), (sorted(tmp_path.iterdir()), "2020-02"), (split(whole), "0:3")]:
        joined, expected = (build(each, time=time, variables="sst") for each in (source, whole))
        pd.testing.assert_frame_equal(joined.sites, expected.sites)
        pd.testing.assert_frame_equal(joined.edges, expected.edges)
    assert sorted(variable_names(tmp_path / "*.nc")) == ["sst", "u", "v"]


def test_files_without_dates_are_averaged():
    assert mean_u([field(1), field(2)]) == 1.5


def test_the_grid_may_have_a_file_of_its_own():
    dataset = roms(lambda lon, lat: 1 + 0 * lon, lambda lon, lat: 0 * lon)
    apart = [dataset[["u", "v"]], dataset.drop_vars(["u", "v"])]
    pd.testing.assert_frame_equal(build(apart).edges, build(dataset).edges)


def test_a_step_in_two_files_counts_once(whole):
    with pytest.warns(fg.FlowGraphWarning, match="repeat 1 time step"):
        assert mean_u([whole.isel(time=[0, 1]), whole.isel(time=[1, 2, 3])]) == pytest.approx(mean_u(whole))


def test_files_that_are_not_one_field_are_refused(whole):
    early, late = whole.isel(time=[0, 1]), whole.isel(time=[2, 3])
    for wrong, message in [
        ([early, late.assign_coords(x=late["x"] + 5)], "another grid"),
        ([early, late.isel(y=slice(3))], "another grid"),
        ([early.assign_coords(depth=0), late.assign_coords(depth=50)], "other levels"),
        ([early, late.assign(u=late["u"].assign_attrs(units="cm/s"))], "other units"),
        ([early[["u"]], late[["v"]]], "same times"),
        ([whole[["u"]].isel(time=0), whole[["v"]].isel(time=1)], "same times"),
        ([whole, early], "in another file too"),
        ([whole, field()], "another grid"),
        ([whole, "moorings.csv"], "single table"),
        ([], "empty"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            build(wrong)


def test_variables_come_to_the_users_own_sites(whole):
    buoys = pd.DataFrame({"x": [0.2, 2.9], "y": [1.1, 2.2]}, index=["a", "b"])
    expected = whole["sst"].mean("time").to_numpy()[[1, 2], [0, 3]]
    np.testing.assert_allclose(build(whole, buoys, variables="sst").sites["sst"], expected)
