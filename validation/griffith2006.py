"""Griffith and Peres-Neto (2006): topology-based and distance-based spatial filters of the oribatid mites."""

from functools import cache

import geopandas
import numpy as np
import pandas as pd
import shapely

import flowgraph as fg
from validation.dray2006 import detrended_mites
from validation.page import Finding, Section, guarded, table
from validation.simulation import ALPHA, Run, number

PERMUTATIONS = 999
KINDS = ("topology", "distance")
# For each species: Moran's I after the environment (E), its p, I after the filter too (E + S) where one was needed,
# and the environment's own adjusted R². Topology comes first, then distance.
_TABLE_1 = {
    "Brachy": (-0.081, 0.619, None, 0.149, -0.042, 0.401, None, 0.149),
    "PHTH": (-0.102, 0.734, None, 0.063, -0.027, 0.312, None, 0.063),
    "HPAV": (-0.244, 0.998, None, 0.124, -0.038, 0.374, None, 0.124),
    "RARD": (0.255, 0.001, 0.012, 0.297, 0.272, 0.001, -0.029, 0.186),
    "SSTR": (0.085, 0.028, 0.000, 0.270, 0.129, 0.005, 0.037, 0.360),
    "Protopl": (0.179, 0.001, 0.036, -0.050, 0.085, 0.014, -0.001, -0.034),
    "MEGR": (-0.020, 0.294, None, 0.061, -0.117, 0.852, None, 0.061),
    "MPRO": (0.137, 0.007, 0.006, 0.011, 0.102, 0.011, 0.006, -0.034),
    "TVIE": (-0.196, 0.975, None, 0.028, -0.024, 0.310, None, 0.028),
    "HMIN": (-0.069, 0.546, None, 0.331, -0.016, 0.258, None, 0.331),
    "HMIN2": (-0.002, 0.219, None, 0.102, 0.074, 0.024, 0.013, 0.148),
    "NPRA": (0.105, 0.017, 0.004, 0.117, -0.002, 0.190, None, 0.062),
    "TVEL": (0.254, 0.001, 0.004, 0.175, 0.199, 0.003, 0.000, 0.194),
    "ONOV": (-0.045, 0.437, None, 0.408, -0.048, 0.493, None, 0.408),
    "SUCT": (0.112, 0.013, 0.003, 0.302, 0.144, 0.002, 0.009, 0.196),
    "LCIL": (0.035, 0.091, None, 0.337, 0.074, 0.027, 0.000, 0.386),
    "Oribatl1": (0.056, 0.077, None, 0.064, 0.006, 0.157, None, 0.064),
    "Ceratoz1": (-0.034, 0.347, None, 0.025, -0.032, 0.361, None, 0.025),
    "HRUF": (-0.075, 0.575, None, -0.056, -0.007, 0.208, None, -0.056),
    "Trhypch1": (0.185, 0.001, 0.025, 0.612, 0.128, 0.009, 0.015, 0.471),
    "PPEL": (-0.038, 0.379, None, -0.084, -0.033, 0.363, None, -0.084),
    "NCOR": (-0.065, 0.517, None, 0.171, -0.026, 0.303, None, 0.171),
    "SLAT": (0.093, 0.018, 0.001, 0.004, 0.040, 0.069, None, -0.026),
    "FSET": (0.009, 0.171, None, 0.231, -0.037, 0.388, None, 0.231),
    "Lepidzts": (-0.005, 0.218, None, 0.057, -0.081, 0.686, None, 0.057),
    "Eupelops": (0.003, 0.204, None, 0.138, -0.038, 0.360, None, 0.138),
    "Miniglmn": (-0.038, 0.379, None, 0.054, 0.032, 0.079, None, 0.054),
    "LRUG": (0.218, 0.002, 0.005, 0.352, 0.136, 0.006, -0.001, 0.243),
    "PLAG2": (0.104, 0.027, 0.000, -0.026, 0.051, 0.054, None, -0.054),
    "Ceratoz3": (-0.104, 0.718, None, 0.086, -0.020, 0.285, None, 0.086),
    "Oppiminu": (0.029, 0.122, None, 0.207, 0.046, 0.064, None, 0.207),
    "Trimalc2": (0.114, 0.014, 0.000, 0.030, 0.133, 0.005, -0.003, -0.047),
}
TABLE_1 = pd.DataFrame(
    list(_TABLE_1.values()), list(_TABLE_1), pd.MultiIndex.from_product([KINDS, ["I", "p", "filtered", "environment"]])
)
FIGURE_4 = pd.Series({"environment": 0.113, "environment&distance": 0.121, "residual": 0.642})
BOTH_KINDS = pd.Series({"topology": 0.093, "distance": 0.080, "topology&distance": 0.166})


@cache
def basis(kind: str) -> fg.Basis:
    """The positive vectors of one kind."""
    sites = fg.datasets.mites().sites
    if kind == "distance":
        return fg.dbmem(sites).positive()
    plot = shapely.box(0, 0, 2.5, 10)
    cells = shapely.voronoi_polygons(shapely.multipoints(sites[["x", "y"]].to_numpy()), extend_to=plot, ordered=True)
    polygons = geopandas.GeoSeries(shapely.intersection(shapely.get_parts(cells), plot), sites.index)
    return fg.mem(fg.SpatialWeights.from_polygons(polygons, "rook")).positive()


@cache
def filters(kind: str) -> pd.DataFrame:
    """Our Table 1 for one kind of vectors, with the p that is left after each filter."""
    species, environment = detrended_mites()[TABLE_1.index], fg.datasets.mites().environment
    weights = basis(kind).weights.row_standardize()
    results = fg.moran(species, weights, covariates=environment, permutations=PERMUTATIONS, seed=1)[["I", "p"]]
    for name, values in species.items():
        selection = fg.select(
            values, basis(kind), method="mir", condition=environment, weights=weights, permutations=PERMUTATIONS, seed=1
        )
        if selection.selected:
            results.loc[name, ["filtered", "p_filtered"]] = selection.steps[["morans_i", "p"]].iloc[-1].to_numpy()
        condition = selection if selection.selected else None
        results.loc[name, "environment"] = fg.rda(values, environment, condition=condition).adj_r2
    return results


def fractions(**tables: object) -> pd.Series:
    return fg.partition(detrended_mites(), tables).fractions


def _numbers(values: pd.Series) -> str:
    return ", ".join(map(number, values))


def _table_1() -> str:
    columns = {"I": "I, E", "filtered": "I, E + S", "environment": "E's share"}
    cells = [(kind, column) for kind in reversed(KINDS) for column in columns]
    rows = [
        [name, *(f"{_cell(TABLE_1.loc[name, cell])} / {_cell(filters(cell[0]).loc[name, cell[1]])}" for cell in cells)]
        for name in TABLE_1.index
    ]
    return table(["Species", *(f"{kind.capitalize()}: {columns[column]}" for kind, column in cells)], rows)


def _cell(value: float) -> str:
    return "–" if np.isnan(value) else number(value)


def section(run: Run) -> Section:
    mites = fg.datasets.mites()
    partition = fractions(environment=mites.environment, distance=basis("distance"))[FIGURE_4.index]
    both = fractions(topology=basis("topology"), distance=basis("distance"))[BOTH_KINDS.index]
    boxed = fg.mem(fg.SpatialWeights.from_points(mites.sites, "thiessen")).positive()
    both_boxed = fractions(topology=boxed, distance=basis("distance"))[BOTH_KINDS.index]
    counts = [len(basis(kind)) for kind in KINDS]
    gaps = {kind: (filters(kind) - TABLE_1[kind]).abs() for kind in KINDS}
    unfiltered = pd.concat(
        [
            gaps[kind]["environment"][filters(kind)["filtered"].isna() & TABLE_1[kind]["filtered"].isna()]
            for kind in KINDS
        ]
    )
    findings = [
        Finding("28 topology-based and 22 distance-based vectors", f"{counts[0]} and {counts[1]}", counts == [28, 22]),
        Finding(
            f"Fig. 4: environment, shared and residual are {_numbers(FIGURE_4)}",
            _numbers(partition),
            (partition - FIGURE_4).abs().max() < 0.0005,
        ),
        Finding(
            f"Topology, distance and shared are {_numbers(BOTH_KINDS)}",
            _numbers(both),
            (both - BOTH_KINDS).abs().max() < 0.0015,
        ),
        Finding("The two kinds share more than either has alone", number(both.iloc[2]), both.argmax() == 2),
    ]
    for kind in KINDS:
        ours, paper = (set(side.index[side["p"] <= ALPHA]) for side in (filters(kind), TABLE_1[kind]))
        gap = gaps[kind]["I"].max()
        findings += [
            Finding(f"Table 1, {kind}: I after the environment", f"within {number(gap)}", gap < 0.005),
            Finding(
                f"Table 1, {kind}: the {len(paper)} species that need a filter",
                f"{len(ours)}, of which {len(ours & paper)} are the paper's",
                ours == paper,
            ),
        ]
    gap, share = gaps["distance"][["filtered", "environment"]].max()
    findings += [
        Finding("Table 1, distance: I after the filter", f"within {number(gap)}", gap < 0.005),
        Finding(
            "Table 1: the environment's share where there is no filter",
            f"within {number(unfiltered.max(), 4)}",
            unfiltered.max() < 0.0015,
        ),
        Finding(
            "Table 1, distance: the environment's share after the filter", f"within {number(share)}", share < 0.005
        ),
    ]
    blocks = [
        "Choices: the response is Hellinger-transformed and detrended. The partitions use all positive vectors. "
        "Moran's I is measured on row-standardised weights, while the vectors come from the weights as they are. "
        f'Filters are `fg.select(method="mir")` with the environment as condition and {PERMUTATIONS} permutations. '
        "Topology is the contiguity of Thiessen polygons, cut off at the edge of the 2.5 × 10 m plot, which gives the "
        "paper's number of vectors. Values of Moran's I agree if they are within 0.005.",
        guarded(
            gaps["topology"]["I"].max() > 0.005 and not np.allclose(both, both_boxed, atol=0.005),
            "The topology-based figures do not reproduce exactly. The paper does not list its links, and they depend "
            'on where the outer polygons end: cut off at the cores\' bounding box, as `neighbors="thiessen"` does, '
            f"they give {len(boxed)} vectors and the fractions {_numbers(both_boxed)}.",
        ),
        guarded(
            gap > 0.005,
            "The filtered columns agree only roughly. We lack the appendices that define the paper's test and its "
            "selection, and a filter that ends one vector sooner or later changes both I and the environment's share.",
        ),
        "### Table 1",
        "Each cell is the paper's value / ours. I is Moran's I of the residuals after the environment (E), or after "
        "the filter too (E + S); a dash means that no filter was needed. E's share is its adjusted R² beyond the "
        f"filter. The paper lists {len(TABLE_1)} of the {mites.species.shape[1]} species.",
        _table_1(),
    ]
    return Section("Griffith and Peres-Neto (2006)", findings, blocks)
