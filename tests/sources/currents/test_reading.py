import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import flowgraph as fg
from flowgraph.sources.currents import means
from tests.sources.currents.fields import build, field, mean_u, quietly, roms, stacked
from tests.support import DATA

WINDS = DATA / "trade_winds" / "coads.nc"


@pytest.mark.parametrize(
    "names",
    [
        "uo vo",
        "water_u water_v",
        "U10 V10",
        "UWND VWND",
        "u_eastward v_northward",
        "ucur vcur",
        "uvel vvel",
        "ugos vgos",
    ],
)
def test_components_are_found_by_name(names):
    assert mean_u(field(2, 1).rename(dict(zip("uv", names.split(), strict=True)))) == 2


@pytest.mark.parametrize(
    ("attribute", "of_u", "of_v"),
    [
        ("standard_name", "eastward_sea_water_velocity", "northward_sea_water_velocity"),
        ("standard_name", "x_wind", "y_wind"),
        ("long_name", "Zonal Current", "Meridional Current"),
        ("long_name", "10 metre U wind component", "10 metre V wind component"),
    ],
)
def test_components_are_found_by_their_attributes(attribute, of_u, of_v):
    dataset = field(2, 1).rename(u="b", v="a")
    dataset["b"].attrs[attribute], dataset["a"].attrs[attribute] = of_u, of_v
    assert mean_u(dataset) == 2


def test_unknown_or_rival_components_must_be_named():
    with pytest.raises(fg.InputError, match="among a, b"):
        build(field().rename(u="a", v="b"))
    both = field(2).merge(field(7).rename(u="u10", v="v10"))
    with pytest.raises(fg.InputError, match="u and v, u10 and v10"):
        build(both)
    assert mean_u(both, u="u10", v="v10") == 7


@pytest.mark.parametrize(
    ("units", "speed"),
    [("cm/s", 0.01), ("meter second-1", 1), ("m s**-1", 1), ("cm.s-1", 0.01), ("knots", 0.514444), ("km/h", 1 / 3.6)],
)
def test_speeds_become_metres_per_second(units, speed):
    dataset = field()
    dataset["u"].attrs["units"] = dataset["v"].attrs["units"] = units
    assert_allclose(mean_u(dataset), speed, rtol=1e-5)


def test_unknown_units_are_reported():
    dataset = field()
    dataset["u"].attrs["units"] = "furlongs"
    with pytest.warns(fg.FlowGraphWarning, match="furlongs"):
        assert mean_u(dataset) == 1


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (None, 3),
        ("2020-01", 1.5),
        ("2020-1/2020-02", 2),
        ("2020-02/", 4),
        ("2020", 2.5),
        ("2020-01-16T12:00", 2),
        (slice("2020-02", "2020-03"), 3.5),
        (pd.Timestamp("2020-01-01"), 1),
        ("0:3", 2),
        ("-1", 5),
        (1, 2),
        ([0, 4], 3),
        ("2020-02,2021", 4),
    ],
)
def test_time_is_selected_by_date_or_position(time, expected, calendar, decoded):
    dataset = stacked("t", [0, 15.5 - 1e-9, 40, 70, 400], units="days since 2020-01-01", calendar=calendar)
    assert mean_u(xr.decode_cf(dataset) if decoded else dataset, time=time) == expected


@pytest.mark.parametrize(
    ("time", "message"),
    [("1999", "runs from 2020-01-01"), (2, "has 2 steps"), ("0:9", "has 2 steps"), ("May", "not und")],
)
def test_a_time_that_is_not_there_is_refused(time, message):
    with pytest.raises(fg.InputError, match=message):
        build(stacked("time", pd.date_range("2020", periods=2)), time=time)


def test_an_axis_that_cannot_be_decoded_is_selected_by_position(monkeypatch):
    monkeypatch.setattr(means, "_VALUES_AT_ONCE", 3000)
    sites = quietly(WINDS, time="0:5", variables=["SST"]).sites
    with xr.open_dataset(WINDS, decode_times=False) as winds:
        expected = winds.isel(TIME=slice(5)).astype(float).mean("TIME").to_dataframe().dropna()
    assert_allclose(sites[["u", "v", "SST"]], expected[["UWND", "VWND", "SST"]])
    assert sites["lon"].between(161, 281).all()
    with pytest.raises(fg.InputError, match="by position"):
        build(WINDS, time="2020-01")


@pytest.mark.parametrize(
    ("dim", "levels", "attributes", "expected"),
    [
        ("depth", [0.5, 10, 50], {}, 1),
        ("z", [-50, -10, 0], {}, 3),
        ("s_rho", [-0.9, -0.5, -0.1], {}, 3),
        ("s_rho", [0, 1, 2], {}, 3),
        ("level", [500, 1000, 850], {"units": "hPa"}, 2),
    ],
)
def test_the_surface_is_the_default_level(dim, levels, attributes, expected):
    assert mean_u(stacked(dim, levels, **attributes)) == expected


def test_a_depth_is_the_nearest_level():
    dataset = stacked("z", [-50, -10, 0])
    assert mean_u(dataset, depth=10) == 2
    with pytest.warns(fg.FlowGraphWarning, match="nearest is taken: 50"):
        assert mean_u(dataset, depth=45) == 1
    for wrong, message in [(dataset, "beyond"), (field(), "no depth axis"), (stacked("s_rho", [-0.7, -0.2]), "fixed")]:
        with pytest.raises(fg.InputError, match=message):
            build(wrong, depth=500)


def test_an_unknown_dimension_is_not_averaged_away():
    with pytest.raises(fg.InputError, match='pick="member:0"'):
        build(stacked("member", [1, 2]))
    for pick in ("member:1", "member = -1", {"member": 1}):
        assert mean_u(stacked("member", [1, 2]), pick=pick) == 2
    for pick, message in [("member:2", "from -2 to 1"), ("run:0", "no dimension run"), ("member", "name and a number")]:
        with pytest.raises(fg.InputError, match=message):
            build(stacked("member", [1, 2]), pick=pick)


def test_missing_steps_are_reported():
    dataset = stacked("time", [0, 1])
    dataset["u"][0, 0, 0] = np.nan
    with pytest.warns(fg.FlowGraphWarning, match="missing in 1 cell"):
        assert build(dataset).sites.loc["r0c0", "u"] == 2


def test_every_way_to_mark_land_gives_the_same_cells():
    water = np.ones((4, 5))
    water[0] = 0
    dims, still = ("y", "x"), field(water, 0)
    declared = field(np.where(water, 1, -5.0))
    declared["u"].attrs["_FillValue"] = -5.0
    for dataset in [
        field(np.where(water, 1, np.nan)),
        field(np.where(water, 1, 1e37)),
        declared,
        field().assign(mask_rho=(dims, water)),
        field().assign(land_mask=(dims, 1 - water)),
        field().assign(ground=(dims, 1 - water, {"standard_name": "land_binary_mask"})),
        still.assign(mask=(dims, water)),
        still.assign(mask=(dims, 1 - water)),
    ]:
        assert build(dataset).sites["y"].tolist() == np.repeat([1, 2, 3], 5).tolist()
    with pytest.warns(fg.FlowGraphWarning, match="fill value"):
        assert len(build(field(np.where(water, 1, -999))).sites) == 15
    with pytest.warns(fg.FlowGraphWarning, match="still water"):
        assert len(build(still).sites) == 20
    assert len(build(field().rename(u="u10", v="v10").assign(lsm=(dims, 1 - water))).sites) == 20


def east(lon, lat):
    return 1 + 20 * (lon - 10)


def north(lon, lat):
    return 0.5 - 30 * (lat - 60)


@pytest.mark.parametrize("angle", [0.5, np.pi / 4, 2.5, -1.2])
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data,
        lambda data: data.transpose(*list(data.dims)[::-1]),
        lambda data: data.drop_vars("angle"),
        lambda data: data.drop_vars(["lon_u", "lat_u", "lon_v", "lat_v"]),
        lambda data: data.isel(dict.fromkeys(["xi_rho", "xi_u", "xi_v"], slice(None, None, -1))),
        lambda data: data.isel(dict.fromkeys(["xi_rho", "xi_u", "xi_v"], slice(0, 7))),
    ],
)
def test_staggered_components_are_centred_and_turned(angle, change):
    dataset = change(roms(east, north, angle))
    inner = {name: dataset[f"{name}_rho"][1:-1, 1:-1].to_numpy().ravel() for name in ("lon", "lat")}
    sites = build(dataset, pd.DataFrame(inner)).sites
    assert_allclose(sites["u"], east(sites["lon"], sites["lat"]), atol=2e-4)
    assert_allclose(sites["v"], north(sites["lon"], sites["lat"]), atol=2e-4)


def test_eastward_components_on_a_turned_grid_are_left_alone():
    dataset = roms(east, north)
    ones = xr.ones_like(dataset["angle"])
    sites = build(dataset.assign(u_eastward=ones, v_northward=0 * ones), u="u_eastward", v="v_northward").sites
    assert_allclose(sites[["u", "v"]], np.tile([1, 0], (56, 1)))
    with pytest.warns(fg.FlowGraphWarning, match="which way it points"):
        build(dataset.assign(u=ones, v=ones))


def test_a_projected_grid_takes_sites_in_degrees_and_knows_where_east_is():
    dataset = field(x=range(1000, 1005), y=range(-2, 2))
    dataset["crs"] = ((), 0, pyproj.CRS(3995).to_cf())
    dataset["x"].attrs["units"] = dataset["y"].attrs["units"] = "km"
    dataset["u"].attrs.update(grid_mapping="crs", long_name="eastward velocity")
    lon, lat = pyproj.Transformer.from_crs(3995, 4326, always_xy=True).transform([1002e3, 1002e3], [-1e3, 1e3])
    edge = build(dataset, pd.DataFrame({"lon": lon, "lat": lat})).edges.iloc[0]
    assert_allclose(edge[["source", "target", "length", "speed"]].astype(float), [0, 1, 2000, 1], rtol=1e-5)


def test_only_the_steps_the_level_and_the_cells_needed_are_read(tmp_path, monkeypatch):
    wide = field(x=range(100), y=range(100)).expand_dims(time=range(10), depth=[0, 5, 10])
    wide.to_netcdf(tmp_path / "wide.nc")
    wrapper, sizes = xr.backends.netCDF4_.NetCDF4ArrayWrapper, []
    read = wrapper._getitem

    def counting(self, key):
        values = read(self, key)
        sizes.append(values.size * (self.variable_name == "u"))
        return values

    monkeypatch.setattr(wrapper, "_getitem", counting)
    build(tmp_path / "wide.nc", [(50, 50), (52, 50)], time="2:4")
    assert 0 < sum(sizes) <= 2 * 13 * 15


def test_what_is_no_field_is_refused(tmp_path):
    (tmp_path / "broken.nc").write_text("<html>")
    stations = xr.Dataset({name: (("time", "station"), np.ones((2, 3))) for name in "uv"})
    for wrong, message in [
        (tmp_path / "absent.nc", "no file"),
        (tmp_path / "broken.nc", "cannot be read"),
        (field()["u"], "both components"),
        (field().drop_vars(["x", "y"]), "no coordinates"),
        (stations, "not on a grid"),
    ]:
        with pytest.raises(fg.InputError, match=message):
            build(wrong)


def test_a_channel_one_cell_wide_on_a_staggered_regular_grid():
    along = np.full((3, 5), np.nan)
    along[1] = [np.nan, 2, 4, 6, 8]
    dataset = xr.Dataset(
        {"u": (("yh", "xq"), along), "v": (("yq", "xh"), np.full((3, 5), np.nan))},
        {"xh": np.arange(5), "xq": np.arange(5) - 0.5, "yh": np.arange(3), "yq": np.arange(3) - 0.5},
    )
    assert build(dataset).sites["u"].to_dict() == {"r1c0": 1, "r1c1": 3, "r1c2": 5, "r1c3": 7, "r1c4": 8}
