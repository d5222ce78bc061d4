"""Models, Moran's I and MEM read their covariates by one rule."""

import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests.models.cases import noise

N = 20
RESPONSE, TABLE = noise(1, N, 1, "y"), noise(2, N, 2)
CHAIN = fg.SpatialWeights.from_points(range(N), "mst")
READERS = {
    "rda": lambda table: fg.rda(RESPONSE, table).r2,
    "moran": lambda table: fg.moran(RESPONSE, CHAIN, covariates=table, permutations="parametric")["I"].iloc[0],
    "mem": lambda table: fg.mem(CHAIN, covariates=table).eigenvalues.abs().sum(),
}


def with_near_copy(gap):
    return TABLE.assign(copy=TABLE["x0"] + gap * noise(3, N, 1)["x0"])


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
@pytest.mark.parametrize("gap", [0, 1e-8])
def test_an_aliased_column_is_left_out_with_one_warning(read, gap):
    with pytest.warns(fg.FlowGraphWarning, match="Left out 1 aliased column of the .*: copy") as caught:
        assert read(with_near_copy(gap)) == pytest.approx(read(TABLE), rel=1e-10)
    assert len(caught) == 1


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_a_column_just_short_of_aliased_counts_in_full(read):
    assert read(with_near_copy(1e-6)) == pytest.approx(read(with_near_copy(1)), rel=1e-7)
    assert not np.isclose(read(with_near_copy(1)), read(TABLE))


def test_covariates_may_share_a_name_since_no_result_is_named_after_them():
    twice = pd.concat([TABLE["x0"], TABLE["x1"].rename("x0")], axis=1)
    assert READERS["moran"](twice) == pytest.approx(READERS["moran"](TABLE))
