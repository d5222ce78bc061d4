"""What a file's attributes say of its levels, its vectors, its missing values and its coordinates."""

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import flowgraph as fg
from tests.sources.currents.fields import build, field, mean_u, quietly, stacked, turned

DIMS = ("y", "x")
AIR, WATER = {"standard_name": "eastward_wind"}, {"standard_name": "eastward_sea_water_velocity"}
HYBRID = "atmosphere_hybrid_sigma_pressure_coordinate"


def heading(graph):
    return np.degrees(np.arctan2(graph.sites["v"], graph.sites["u"]))


@pytest.mark.parametrize(
    ("dim", "surface_first", "attributes", "medium"),
    [
        ("lev", [992, 500, 4], {"standard_name": HYBRID, "units": "level", "positive": "down"}, {}),
        ("lev", [137, 60, 1], {"standard_name": HYBRID}, {}),
        ("lev", [992, 500, 4], {"units": "hybrid_sigma_pressure", "positive": "down"}, {}),
        ("hybrid", [137, 60, 1], {"positive": "down"}, AIR),
        ("n", [1, 2, 3], {"standard_name": "model_level_number", "positive": "up"}, AIR),
        ("lev", [0.99, 0.5, 0.1], {"standard_name": "atmosphere_sigma_coordinate", "positive": "up"}, {}),
        ("lev", [0.01, 0.5, 0.9], {"standard_name": "atmosphere_ln_pressure_coordinate"}, {}),
        ("lev", [0.01, 0.5, 0.9], {"standard_name": "atmosphere_hybrid_height_coordinate"}, {}),
        ("p", [100, 85, 50], {"units": "kPa"}, {}),
        ("height", [10, 80, 200], {"units": "m", "positive": "up"}, AIR),
        ("theta", [300, 350, 400], {"units": "K", "positive": "up"}, AIR),
        ("p", [5, 50, 500], {"units": "dbar"}, {}),
        ("p", [5e4, 5e5, 5e6], {"units": "Pa"}, WATER),
        ("layer", [3, 2, 1], {"positive": "up"}, WATER),
        ("layer", [1, 2, 3], {"positive": "down"}, WATER),
        ("h", [30, 20, 10], {"standard_name": "height_above_sea_floor", "units": "m", "positive": "up"}, {}),
        ("lev", [5, 15, 25], {}, WATER),
        ("s", [-0.1, -0.5, -0.9], {"standard_name": "ocean_s_coordinate_g2"}, {}),
    ],
)
def test_the_surface_is_found_on_any_vertical_axis_in_either_order(dim, surface_first, attributes, medium):
    dataset = stacked(dim, surface_first, **attributes)
    dataset["u"].attrs.update(medium)
    assert mean_u(dataset) == mean_u(dataset.isel({dim: slice(None, None, -1)})) == 1


def test_the_levels_may_be_an_auxiliary_coordinate():
    dataset = (
        stacked("n", [50, 10, 1], positive="down", units="m")
        .rename_vars(n="gdept")
        .drop_indexes("gdept", errors="ignore")
    )
    assert (mean_u(dataset), mean_u(dataset, depth=10)) == (3, 2)


@pytest.mark.parametrize(("attributes", "medium"), [({}, AIR), ({}, WATER), ({"positive": "down"}, {})])
def test_an_axis_that_could_run_either_way_is_questioned(attributes, medium):
    dataset = stacked("lev", [1, 2, 3], **attributes)
    dataset["u"].attrs.update(medium)
    with pytest.warns(fg.FlowGraphWarning, match='which end is the surface.*pick="lev:2"'):
        assert mean_u(dataset) == 1
    assert mean_u(dataset, pick="lev:2") == 3


@pytest.mark.parametrize(
    ("names", "attributes", "options", "degrees"),
    [
        ("u v", {"standard_name": "grid_eastward_wind"}, {}, 40),
        ("u v", {"standard_name": "x_wind", "long_name": "zonal wind"}, {}, 40),
        ("u v", {**AIR, "GRIB_uvRelativeToGrid": 1}, {}, 40),
        ("u v", {"long_name": "u-momentum", "GRIB_uvRelativeToGrid": 0}, {}, 0),
        ("u v", {**AIR, "long_name": "wind on the x grid"}, {}, 0),
        ("vozocrtx vomecrty", {"long_name": "Zonal Current"}, {}, 40),
        ("U10 V10", {}, {}, 40),
        ("u v", {}, {"vectors": "grid"}, 40),
        ("u v", {"standard_name": "x_wind"}, {"vectors": "earth"}, 0),
    ],
)
def test_vectors_follow_the_grid_or_the_earth(names, attributes, options, degrees):
    dataset = turned().assign_attrs(MAP_PROJ=1)
    dataset["u"].attrs.update(attributes)
    graph = quietly(dataset.rename(dict(zip("uv", names.split(), strict=True))), **options)
    assert_allclose(heading(graph), degrees, atol=0.3)


def polar(mapping):
    """Here east is +y on the map."""
    dataset = field(x=range(10**6, 10**6 + 5), y=range(4)).assign(crs=((), 0, pyproj.CRS(3413).to_cf()))
    dataset["u"].attrs.update(WATER, **({"grid_mapping": mapping} if mapping else {}))
    return dataset


@pytest.mark.parametrize("mapping", ["crs", "crs: x y", "wgs84: lat lon crs: x y", None])
def test_east_is_found_on_a_map_by_any_form_of_grid_mapping(mapping):
    assert_allclose(heading(build(polar(mapping))), 90, atol=0.01)


def test_a_map_that_leaves_the_direction_open_is_questioned():
    with pytest.warns(fg.FlowGraphWarning, match="lacks its grid mapping"):
        build(polar("crs").drop_vars("crs"))
    silent = polar("crs")
    del silent["u"].attrs["standard_name"]
    with pytest.warns(fg.FlowGraphWarning, match="which way it points"):
        assert_allclose(heading(build(silent)), 0)


def test_a_rotated_pole_needs_no_longitudes():
    pole = {"grid_north_pole_latitude": 40, "grid_north_pole_longitude": -170}
    dataset = field(names=("rlon", "rlat")).assign(
        pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole})
    )
    dataset["rlon"].attrs["standard_name"], dataset["rlat"].attrs["standard_name"] = "grid_longitude", "grid_latitude"
    dataset["u"].attrs.update(standard_name="grid_eastward_wind", grid_mapping="pole")
    assert_allclose(build(dataset).sites.loc["r0c0", ["lon", "lat"]], [10, 50])


@pytest.mark.parametrize(
    ("dtype", "attributes", "blank"),
    [
        ("f4", {"valid_range": np.array([-5, 5], "f4")}, -7),
        ("f4", {"valid_max": np.float32(3)}, 3.5),
        ("i2", {"scale_factor": 0.01, "add_offset": 2.0, "valid_min": np.int16(-300)}, -301),
        ("i2", {"scale_factor": -0.01, "valid_range": np.array([-3, 300], "i2")}, -4),
        ("i2", {"scale_factor": 0.001}, netCDF4.default_fillvals["i2"]),
        ("f4", {}, netCDF4.default_fillvals["f4"]),
    ],
)
def test_what_is_missing_is_what_the_netcdf_library_masks(tmp_path, dtype, attributes, blank):
    field()[["v"]].to_netcdf(tmp_path / "sea.nc")
    with netCDF4.Dataset(tmp_path / "sea.nc", "a") as file:
        file.createVariable("u", dtype, DIMS)[:] = np.where(np.arange(4)[:, None] > 0, np.full((4, 5), 3), blank)
        file["u"].setncatts(attributes)
    with netCDF4.Dataset(tmp_path / "sea.nc") as file:
        expected = file["u"][:].compressed()
    assert len(expected) == 15
    with xr.open_dataset(tmp_path / "sea.nc") as dataset:
        for source in (tmp_path / "sea.nc", dataset):
            assert_allclose(build(source).sites["u"], expected)


def test_a_valid_range_in_other_units_than_the_stored_ones(tmp_path):
    dataset = field(20.0)
    dataset["u"].attrs["valid_range"] = np.array([-125, 160], "f4")
    dataset.to_netcdf(tmp_path / "a.nc", encoding={"u": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": 32766}})
    assert mean_u(tmp_path / "a.nc") == pytest.approx(20)
    dataset["u"].attrs["valid_range"] = np.array([100, 3000], "i2")
    assert mean_u(dataset) == 20


def test_measurements_outside_the_valid_range_are_reported():
    dataset = field(lambda x, y: 1 + x)
    dataset["u"].attrs["valid_max"] = 2.0
    with pytest.warns(fg.FlowGraphWarning, match="12 values of u outside"):
        assert mean_u(dataset) == 1.5
    assert mean_u(dataset, flagged="keep") == 3


def test_an_undeclared_code_is_a_fill_only_far_from_the_other_values():
    with pytest.warns(fg.FlowGraphWarning, match="5 values.*fill value"):
        assert mean_u(field(lambda x, y: np.where(y, 1, -99.9))) == 1
    assert len(build(field(lambda x, y: 96 + y)).sites) == 20
    dataset = field().assign(sst=field(lambda x, y: np.where(x + y, 12, -999))["u"])
    with pytest.warns(fg.FlowGraphWarning, match="fill value|sst has no value at 1 site"):
        assert build(dataset, variables="sst").sites["sst"].mean() == 12


@pytest.mark.parametrize(
    ("attributes", "good", "bad", "linked"),
    [
        ({"flag_values": [1, 2, 3, 4], "flag_meanings": "pass not_evaluated suspect fail"}, 3, 4, "qc"),
        ({"flag_values": "1, 4", "flag_meanings": "Good data, Bad data"}, 1, 4, "error, qc"),
        ({"flag_masks": [1, 2], "flag_meanings": "low_battery sensor_failure"}, 1, 3, "qc"),
        ({"flag_masks": [3, 3], "flag_values": [1, 3], "flag_meanings": "not_bad bad"}, 5, 7, "qc"),
        ({"flag_values": [0, 1], "flag_meanings": "good bad"}, 0, 1, ""),
    ],
)
def test_a_vector_that_fails_its_quality_flag_is_left_out_of_the_mean(attributes, good, bad, linked):
    dataset = stacked("time", [0, 1])
    dataset["v"][1] = 1
    dataset["qc"] = "time", [good, bad], attributes
    dataset["v"].attrs["ancillary_variables"] = linked
    with pytest.warns(fg.FlowGraphWarning, match="20 of the 40 values.*qc|steps are missing"):
        assert build(dataset).sites[["u", "v"]].mean().tolist() == [1, 0]
    assert mean_u(dataset, flagged="keep") == 1.5


def test_the_flag_of_another_variable_fails_only_that_one():
    flag = {"flag_values": [0, 1], "flag_meanings": "good bad"}
    dataset = field().assign(sst=field(9)["u"], qc=(DIMS, np.eye(4, 5), flag), sst_flag=(DIMS, np.ones((4, 5)), flag))
    dataset["sst"].attrs["ancillary_variables"] = "qc"
    assert len(build(dataset).sites) == 20
    with pytest.warns(fg.FlowGraphWarning, match="4 of the 20 values of sst|sst has no value"):
        assert build(dataset, variables="sst").sites["sst"].count() == 16


@pytest.mark.parametrize(
    ("name", "attributes", "water", "land", "stated"),
    [
        ("mask", {"flag_values": [0, 1], "flag_meanings": "sea land"}, 0, 1, None),
        ("mask", {"flag_masks": [1, 2, 4], "flag_meanings": "water land sea_ice"}, 5, 2, None),
        ("surface", {"flag_values": [1, 2], "flag_meanings": "land ocean"}, 2, 1, None),
        ("mask", {"long_name": "Mask: 1 = land ; 0 = sea"}, 0, 1, None),
        ("mask", {}, 0, 1, "mask:1"),
        ("depth_of_bed", {}, 30, -1, {"depth_of_bed": -1}),
    ],
)
def test_a_mask_is_read_by_its_meanings(name, attributes, water, land, stated):
    dataset = field().assign({name: (DIMS, np.repeat([[land], [water], [water], [water]], 5, axis=1), attributes)})
    assert build(dataset, land=stated).sites["y"].unique().tolist() == [1, 2, 3]


def test_still_water_can_be_called_land():
    sites = quietly(field(lambda x, y: y > 1, lambda x, y: y == 1), land="u:0").sites
    assert sites["y"].unique().tolist() == [1, 2, 3]


def strait(side):
    """As NEMO writes it: u and v on the faces to one `side` of the cells, on the same dimensions."""
    rows, columns = np.indices((5, 8))
    wet = (rows == 2) | (columns < 3) | (columns > 4)
    dataset, around = xr.Dataset(), np.pad(wet, 1, mode="edge")
    for part, speed, east, north in (("u", 0.3, side, 0), ("v", 0.0, 0, side)):
        is_open = wet & around[rows + 1 + north, columns + 1 + east]
        dataset[f"{part}o"] = DIMS, np.where(is_open, speed, np.nan), {"coordinates": f"lon_{part} lat_{part}"}
        dataset[f"lon_{part}"], dataset[f"lat_{part}"] = (
            (DIMS, 1 + (columns + east / 2) / 10),
            (DIMS, (rows + north / 2) / 10),
        )
    return dataset, pd.DataFrame({"lon": 1 + columns[wet] / 10, "lat": rows[wet] / 10})


@pytest.mark.parametrize("side", [1, -1])
def test_components_on_faces_that_share_their_dimensions(side):
    dataset, cells = strait(side)
    apart = [
        dataset[[f"{part}o", f"lon_{part}", f"lat_{part}"]].rename({f"lon_{part}": "nav_lon", f"lat_{part}": "nav_lat"})
        for part in "uv"
    ]
    for part, each in zip("uv", apart, strict=True):
        each[f"{part}o"].attrs = {"coordinates": "nav_lon nav_lat"}
    rows, columns = np.indices((5, 8))
    for source in (dataset, apart, apart[::-1], dataset.assign(lon=(DIMS, 1 + columns / 10), lat=(DIMS, rows / 10))):
        graph = quietly(source)
        assert_allclose(graph.sites[["lon", "lat"]], cells, atol=1e-5)
        assert_allclose(graph.edges.query("source == 'r2c3' and target == 'r2c4'")["speed"], [0.3])


def test_each_variable_lies_at_the_coordinates_that_it_names():
    rows, columns = np.indices((5, 6))
    dataset = xr.Dataset()
    for points, shift in (("T", 0.0), ("U", 0.5)):
        dataset[f"{points}LONG"], dataset[f"{points}LAT"] = (DIMS, 10 + columns + shift), (DIMS, rows + shift)
    for name, values, points in (("UVEL", 1 + 0 * rows, "U"), ("VVEL", 0 * rows, "U"), ("TEMP", 10.0 + columns, "T")):
        dataset[name] = DIMS, values, {"coordinates": f"{points}LONG {points}LAT"}
    sites = build(dataset, variables="TEMP").sites.query("lon < 15")
    assert sites[["lon", "lat"]].min().tolist() == [10.5, 0.5]
    assert_allclose(sites["TEMP"], sites["lon"])


@pytest.mark.parametrize("blank", [0, -1, -999, np.nan, 1e20])
@pytest.mark.parametrize("land", [np.s_[:3, :3], np.s_[2, 3], np.s_[0]])
def test_land_needs_no_coordinates(blank, land):
    whole = turned()
    whole["u"].values[land] = np.nan
    bare = whole.copy(deep=True)
    bare["lon"].values[land] = bare["lat"].values[land] = blank
    buoys = quietly(whole, vectors="grid").sites[["lon", "lat"]] + 0.005
    for sites in (None, buoys):
        pd.testing.assert_frame_equal(*(quietly(each, sites, vectors="grid").edges for each in (whole, bare)))


def test_a_cell_at_longitude_and_latitude_0_is_a_cell():
    lon, lat = np.meshgrid(np.arange(-2.0, 3), np.arange(-1.0, 3))
    assert len(build(field().drop_vars(["x", "y"]).assign(lon=(DIMS, lon), lat=(DIMS, lat))).sites) == 20


@pytest.mark.parametrize("longitudes", [20 + np.arange(1201) / 3, 380.1 - np.arange(1081) / 3])
def test_each_meridian_counts_once_in_single_precision(longitudes):
    dataset = field(x=longitudes, y=[0], names=("lon", "lat")).assign_coords(lon=longitudes.astype("f4"))
    graph = build(dataset, cycles="keep")
    assert len(graph.sites) == len(graph.edges) == 1080


@pytest.mark.parametrize("name", ["{}ward_sea_water_velocity", "{}ward_eulerian_current_velocity"])
def test_components_may_be_named_in_full(name):
    assert mean_u(field(2, 1).rename(u=name.format("east"), v=name.format("north"))) == 2


@pytest.mark.parametrize(
    "head", ["site,lon,lat,u,v\n,degrees_east,degrees_north,cm s-1,cm s-1", "site,lon,lat,u (cm/s),v (cm/s)"]
)
@pytest.mark.filterwarnings("ignore:Left out")
def test_the_units_of_a_table_are_read(tmp_path, head):
    (tmp_path / "a.csv").write_text(f"{head}\na,3,50,30,0\nb,3.1,50.05,30,0\nc,3.2,50,30,0\n")
    assert mean_u(tmp_path / "a.csv") == pytest.approx(0.3)


@pytest.mark.parametrize("code", [-999, 99.99])
def test_a_fill_in_a_table_is_no_vector(code):
    moorings = pd.DataFrame({"x": [0, 5, 9], "y": [0, 1, 0], "u": [0.3, code, 0.3], "v": 0}, index=list("abc"))
    with pytest.raises(fg.InputError, match="missing at 1 site: b"):
        build(moorings)


def test_measured_vectors_are_turned_to_their_map_on_request():
    import geopandas as gpd

    moorings = gpd.GeoDataFrame({"u": 1, "v": [0, 0]}, geometry=gpd.points_from_xy([1e6, 1e6], [0, 9]), crs=3413)
    assert_allclose(heading(build(moorings, vectors="earth")), 90, atol=0.01)
