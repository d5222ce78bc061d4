import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import flowgraph as fg
from flowgraph.models.inference import likeness
from flowgraph.models.inference.covariance_mix import fit_mix
from tests.models.inference.test_direction import RIVER, carried, layout_of, random_edges

HABITAT = carried(RIVER, 1, 3).set_axis(list("abc"), axis=1)
SPECIES = carried(RIVER, 2, 5)


def test_one_column_gets_the_f_test_of_generalised_least_squares_under_the_reduced_model():
    (block,) = layout_of(RIVER).blocks()
    y, x = (table.sort_index().to_numpy() for table in (SPECIES[[0]], HABITAT))
    shares = fit_mix([block.kernels], [y - y.mean()], [x[:, :1] - x[:, 0].mean()])
    whitener = np.linalg.inv(np.linalg.cholesky(np.tensordot(shares, block.kernels, 1) + 3))
    design = whitener @ np.column_stack([np.ones(70), x])
    reduced, full = (np.linalg.lstsq(design[:, :k], whitener @ y)[1][0] for k in (2, 4))
    expected = (reduced - full) / 2 / (full / 66)

    model = fg.rda(SPECIES[0], HABITAT[["b", "c"]], condition=HABITAT["a"])
    row = model.test(along=RIVER, permutations="parametric").iloc[0]
    assert (row["F"], row["p"]) == pytest.approx((expected, stats.f.sf(expected, 2, 66)), rel=1e-6)
    assert model.test(along=RIVER, permutations=4999, seed=0)["p"].iloc[0] == pytest.approx(row["p"], abs=0.03)


def test_a_real_axis_does_not_make_the_next_significant():
    p = []
    for seed in range(12):
        habitat = carried(RIVER, 100 + seed, 3, reach=30)
        species = carried(RIVER, 200 + seed, 3, reach=30) + np.outer(habitat[0], [1, -1, 0.5])
        p.append(fg.rda(species, habitat).test("axis", along=RIVER, permutations=39, seed=seed)["p"].iloc[:2])
    first, second = np.transpose(p)
    assert (first <= 0.05).all()
    assert np.median(second) > 0.25


@pytest.mark.parametrize("by_coordinates", [False, True])
def test_blocks_use_every_site_whatever_the_order_of_the_rows(monkeypatch, by_coordinates):
    monkeypatch.setattr(likeness, "LARGEST_BLOCK", 40)
    monkeypatch.setattr(likeness, "_MOST_KEPT", 100)
    edges = random_edges(200)
    graph = fg.FlowGraph.from_edges(edges)
    habitat = carried(graph, 1, 2)
    # The second species lives in one corner.
    species = pd.DataFrame({"wide": carried(graph, 2)[0] + habitat[0], "local": (habitat.index < 9) * 1.0})
    along, shuffled = graph, fg.FlowGraph.from_edges(edges.sample(frac=1, random_state=0))
    if by_coordinates:
        along = pd.DataFrame(np.transpose(np.divmod(habitat.index, 10)), habitat.index, ["x", "y"])
        shuffled = along.sample(frac=1, random_state=0)
    table = fg.rda(species, habitat).test("margin", along=along, permutations=99, seed=1)
    again = fg.rda(species.sample(frac=1, random_state=1), habitat).test(
        "margin", along=shuffled, permutations=99, seed=1
    )
    pd.testing.assert_frame_equal(table, again, rtol=1e-6)
    assert table["p"].iloc[0] == 0.01
    assert 200 - 2 - 10 <= table["df_residual"].iloc[0] <= 200 - 2 - 5
    assert fg.rda(species["local"], habitat).test(along=along, permutations=19)["F"].notna().all()


def test_cca_does_not_depend_on_the_unit_of_abundance():
    counts = np.exp(SPECIES + np.outer(HABITAT["a"], [1, -1, 0, 0, 0]))
    first, second = (fg.cca(counts * unit, HABITAT).test(along=RIVER, permutations=99, seed=1) for unit in (1, 1e4))
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)
    assert first["p"].iloc[0] == 0.01


def test_every_kernel_is_a_covariance_where_distance_along_the_network_gives_none():
    braided = fg.FlowGraph.from_edges([(top, bottom) for top in "abc" for bottom in "vwxyz"])
    assert linalg.eigvalsh(np.exp(-braided.patristic_distances(count_edges=True) / 10))[0] < -1e-3
    (block,) = layout_of(braided).blocks()
    assert np.linalg.eigvalsh(block.kernels).min() > -1e-9


def test_sites_that_are_not_along_it_are_named():
    model = fg.rda(SPECIES, HABITAT)
    with pytest.raises(fg.InputError, match="1 site missing from the graph: 69"):
        model.test(along=RIVER.subset(range(69)))
    with pytest.raises(fg.InputError, match="FlowGraph or the coordinates"):
        model.test(along=HABITAT)
