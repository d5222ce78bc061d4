import numpy as np
import pandas as pd
import pytest

import flowgraph as fg
from tests.spatial.layouts import grid, mites, residuals_on, scattered


def test_the_terms_fit_any_cubic_even_in_map_coordinates():
    sites = mites("sites")
    cubic = 3 * sites.x**3 - sites.x * sites.y**2 + sites.x * sites.y + 2 * sites.y
    terms = fg.polynomial(sites + 5e6)
    assert terms.index.equals(sites.index)
    np.testing.assert_allclose(residuals_on(cubic, terms), 0, atol=1e-6)
    np.testing.assert_allclose(terms.x2y, terms.x**2 * terms.y)


def test_a_transect_has_powers_of_x_alone():
    assert fg.polynomial(range(9), degree=4).columns.tolist() == ["x", "x2", "x3", "x4"]


def test_the_date_line_makes_no_jump():
    xy = scattered(20) * 20 + [170, 0]
    sites = pd.DataFrame({"lon": (xy[:, 0] + 180) % 360 - 180, "lat": xy[:, 1]})
    pd.testing.assert_frame_equal(fg.polynomial(sites), fg.polynomial(xy).rename_axis(None))


def test_terms_that_the_layout_cannot_tell_apart_are_left_out():
    with pytest.warns(fg.FlowGraphWarning, match="3 terms that lower terms already span: y2, xy2, y3"):
        assert fg.polynomial(grid(6, 2)).shape == (12, 6)
    with pytest.warns(fg.FlowGraphWarning, match="on a line"):
        assert fg.polynomial(grid(1, 6), degree=2).columns.tolist() == ["y", "y2"]


@pytest.mark.parametrize(("coords", "degree"), [(grid(3, 3), 0), (grid(3, 3), 1.5), (np.ones((4, 2)), 2)])
def test_bad_input_is_refused(coords, degree):
    with pytest.raises(fg.InputError):
        fg.polynomial(coords, degree)
