"""The response as RDA and CCA both see it: a centred, weighted matrix whose sum of squares is the total inertia."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.tolerances import NEGLIGIBLE
from flowgraph.core.types import FloatArray, IntArray, Predictors, Table
from flowgraph.tables.align import align, as_table, check_one_order, is_labelled, numeric_values, table_of
from flowgraph.tables.label_column import settle_labels
from flowgraph.tables.labels import label_order
from flowgraph.tables.least_squares import centre, project_out

FEWEST_SITES = 3


@dataclass(frozen=True, eq=False)
class Response:
    """`values` = `root_weights` · (`profiles` − `means`) / `scales`, with a row for each site.

    In RDA the profiles are the data, each site weighs 1/(n − 1) and the scales are 1. In CCA they are the rows
    divided by their `site_totals`, a site weighs its share of the grand total, and the scales are √means.

    Fewer rows with the same inner products between columns may stand for the sites in `values`.
    """

    sites: pd.Index
    columns: pd.Index
    profiles: FloatArray
    values: FloatArray
    root_weights: FloatArray
    means: FloatArray
    scales: FloatArray
    site_totals: FloatArray | None

    @property
    def is_weighted(self) -> bool:
        return self.site_totals is not None

    @property
    def df(self) -> int:
        """The degrees of freedom that the mean leaves."""
        return len(self.sites) - 1

    @cached_property
    def total(self) -> float:
        return float(np.square(self.values).sum())

    @cached_property
    def order(self) -> IntArray:
        return label_order(self.sites)

    @cached_property
    def compact(self) -> FloatArray:
        """At most n columns with the same inner products between sites, which is all that a test depends on."""
        n_sites, n_columns = self.values.shape
        return self.values if n_columns <= n_sites else np.transpose(np.linalg.qr(self.values.T, mode="r"))

    def is_explained_by(self, basis: FloatArray) -> bool:
        """Whether the orthonormal `basis` leaves nothing but rounding."""
        return bool(np.square(project_out(basis, self.compact)).sum() <= NEGLIGIBLE * self.total)

    def restore(self, values: FloatArray) -> pd.DataFrame:
        """Take a part of `values` back to the units of the data, without adding the means."""
        sizes = 1.0 if self.site_totals is None else self.site_totals
        restored = values * (sizes / self.root_weights)[:, None] * self.scales
        return pd.DataFrame(restored, self.sites.copy(), self.columns.copy())


def read_response(data: Table, ordination: str, *companions: Predictors | None) -> Response:
    """Check the response for "rda" or "cca". A bare array takes the labels of the companions that have some."""
    check_choice("ordination", ordination, ("rda", "cca"))
    table = as_table(data, "the response")
    labelled = [other for other in map(table_of, companions) if isinstance(other, pd.DataFrame | pd.Series)]
    if not is_labelled(data):
        check_one_order(data, *labelled)
        if labelled:
            table = align(data, as_table(labelled[0], "the predictors").index, "the response", "the predictors")
    elif labelled:
        table = settle_labels(table, labelled[0].index, "the response")
    table = table.set_axis(table.index.copy())  # Renaming a result's index must not rename the caller's.
    if len(table) < FEWEST_SITES or not table.shape[1]:
        raise InputError(
            f"The response has {counted(len(table), 'site')} and {counted(table.shape[1], 'column')}; a model needs "
            f"at least {FEWEST_SITES} sites and 1 column. Give a table with a row for each site."
        )
    values = numeric_values(table, "the response")
    response = _for_cca(table, values) if ordination == "cca" else _for_rda(table, values)
    if not response.total:
        same = "has the same relative abundances" if response.is_weighted else "is the same"
        raise InputError(f"The response {same} at every site, so there is nothing to explain. Check its columns.")
    return response


def _for_rda(table: pd.DataFrame, values: FloatArray) -> Response:
    root_weights = np.full(len(table), (len(table) - 1) ** -0.5)
    centred, means, _ = centre(values, root_weights)
    return Response(table.index, table.columns, values.copy(), centred, root_weights, means, np.ones(len(means)), None)


def _for_cca(table: pd.DataFrame, counts: FloatArray) -> Response:
    if len(negative := table.columns[(counts < 0).any(axis=0)]):
        raise InputError(
            f"CCA needs abundances, but the response has negative values in {counted(len(negative), 'column')}: "
            f"{listed(negative)}. Give the counts untransformed, or use RDA."
        )
    site_totals = counts.sum(axis=1)
    if len(empty := table.index[site_totals == 0]):
        raise InputError(
            f"CCA weighs each site by its total, which is zero at {counted(len(empty), 'site')}: {listed(empty)}. "
            "Leave them out of every table, or use RDA on fg.hellinger(response)."
        )
    present = counts.any(axis=0)
    if len(absent := table.columns[~present]):
        warn(f"CCA leaves out {counted(len(absent), 'column')} of the response, zero at every site: {listed(absent)}.")
    root_weights = np.sqrt(site_totals / site_totals.sum())
    profiles = counts[:, present] / site_totals[:, None]
    centred, means, _ = centre(profiles, root_weights)
    scales = np.sqrt(means)
    return Response(
        table.index, table.columns[present], profiles, centred / scales, root_weights, means, scales, site_totals
    )
