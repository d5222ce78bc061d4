"""Does likeness follow the flow? A score test for a tail-up field, against a covariance that knows no direction."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from flowgraph.core.arguments import check_count
from flowgraph.core.errors import InputError, counted, listed, warn
from flowgraph.core.memory import require_memory
from flowgraph.core.permutations import choose_seed, holm, p_value
from flowgraph.core.result import Result, Summary, detached
from flowgraph.core.tolerances import NEGLIGIBLE, RESIDUE, ROUNDING, TIE, tied_ranks
from flowgraph.core.types import BoolArray, FloatArray, IntArray, Predictors, Seed, Table
from flowgraph.models.inference.covariance_mix import centred, fit_mix, roots
from flowgraph.models.inference.likeness import Block, Layout, has_cycles, network_layout, site_rows
from flowgraph.models.regression.design import read_design
from flowgraph.models.regression.least_squares import column_squares, project_out, span
from flowgraph.models.regression.response import read_response
from flowgraph.network.edge_weights import EdgeWeights
from flowgraph.network.site_network import Networked, SiteNetwork, network_of
from flowgraph.tables.align import (
    align,
    as_table,
    check_labels_are_not_data,
    is_labelled,
    numbers_with_gaps,
    numeric_values,
    table_of,
)
from flowgraph.tables.labels import match_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHOD = (
    "Direction was tested by the score of a tail-up covariance (Ver Hoef and Peterson 2010) at three ranges, against a "
    "null model without direction: a non-negative mix of noise and of kernels of network distance, straight distance "
    "and stream size, fitted to normal scores by restricted maximum likelihood. The null distribution came from random "
    "signs of the whitened residuals."
)
MOST_SITES = 2_000
"""With more sites, the test uses blocks that hold about this many. More would add time and hardly any power."""
FEW_CONFLUENCES = 10
"""With fewer informative confluences, even a strong tail-up field is usually missed."""
_FEWEST_DF = 5
_MOST_COMPONENTS = 5
_LEVEL = 0.05
_DISTANCE_CLASSES = 8
_FEWEST_PAIRS = 5
_DRAWS_FOR_BAND = 199


class UntestableError(InputError):
    """The sites cannot show direction, whatever is measured at them. The message says why, in plain words."""


@dataclass(frozen=True, eq=False)
class _Null:
    """The model without direction, fitted to one column at the sites of a block that are `present`."""

    block: Block
    present: BoolArray
    kernels: FloatArray
    design: FloatArray
    values: FloatArray
    shares: FloatArray

    @classmethod
    def fit(cls, block: Block, column: FloatArray, design: FloatArray) -> "_Null | None":
        """None if the block has too few values, or ones that the design leaves nothing of."""
        present = ~np.isnan(column[block.rows])
        if (n := int(present.sum())) <= _FEWEST_DF:
            return None
        rows = block.rows[present]
        basis = span(design[rows] - design[rows].mean(axis=0))[0]
        values = project_out(basis, column[rows, None] - column[rows].mean())
        if n - 1 - basis.shape[1] < _FEWEST_DF or np.square(values).sum() <= NEGLIGIBLE * np.square(column[rows]).sum():
            return None
        kernels = block.kernels if present.all() else centred(block.kernels[:, present][:, :, present])
        return cls(block, present, kernels, basis, values, fit_mix([kernels[: block.n_plain]], [values], [basis]))

    def whitening(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The root of the covariance, the matrix that takes values to whitened residuals, and the space of those."""
        root, whitener = roots(self.kernels[: len(self.shares)], self.shares)
        fixed = np.linalg.qr(np.column_stack([np.ones(len(root)), whitener @ self.design]))[0]
        space = np.eye(len(root)) - fixed @ fixed.T
        return root, space @ whitener, space

    def scores(self, signs: FloatArray) -> FloatArray:
        """The standardised score of each tail-up kernel, in rows, with each column of `signs` on the residuals."""
        _, whitener, space = self.whitening()
        n, residuals = len(space), (whitener @ self.values)[:, 0]
        # Noise is left out of the terms in use, since with the others it sums to the identity, which `space` is.
        in_use = 1 + np.flatnonzero(self.shares[1:])
        fitted = np.vstack([space.ravel(), (whitener @ self.kernels[in_use] @ whitener.T).reshape(-1, n * n)])
        fitted /= np.linalg.norm(fitted, axis=1, keepdims=True).clip(min=NEGLIGIBLE)
        carried = (whitener @ self.kernels[len(self.shares) :] @ whitener.T).reshape(-1, n * n)
        # The fit has already followed the data as far as the terms in use allow, so only the rest can be evidence.
        beyond = carried - np.linalg.lstsq(fitted @ fitted.T, fitted @ carried.T, rcond=RESIDUE)[0].T @ fitted
        signs, scores = signs[self.present], np.zeros((len(beyond), signs.shape[1]))
        for score, form, whole in zip(scores, beyond, carried, strict=True):
            # Signs do not move the squares, and leaving those out makes the test hold when variances are unequal.
            products = form.reshape(n, n) * np.outer(residuals, residuals)
            np.fill_diagonal(products, 0.0)
            if form @ form > ROUNDING * (whole @ whole) and products.any():
                score[:] = np.einsum("ij,ij->j", products @ signs, signs) / (np.sqrt(2) * np.linalg.norm(products))
        return scores


@dataclass(frozen=True, eq=False)
class _Survey:
    """The blocks that are tested, the design of their mean, and their random signs, which all columns share."""

    blocks: list[Block]
    design: FloatArray
    simulations: int
    seed: int

    def nulls(self, column: FloatArray) -> list[tuple[int, _Null]]:
        fits = enumerate(_Null.fit(block, column, self.design) for block in self.blocks)
        return [(number, null) for number, null in fits if null is not None]

    def signs(self, number: int) -> FloatArray:
        """Signs for the sites of a block, in a column for the data as they are and one for each simulation."""
        shape = len(self.blocks[number].rows), 1 + self.simulations
        signs = 2.0 * np.random.default_rng([self.seed, number]).integers(2, size=shape, dtype=np.int8) - 1
        signs[:, 0] = 1
        return signs

    def scores(self, columns: FloatArray) -> tuple[FloatArray, IntArray, IntArray]:
        """Scores by column, range and signs, summed over blocks; and the sites and confluences of each column."""
        n_ranges = len(self.blocks[0].kernels) - self.blocks[0].n_plain
        scores = np.zeros((columns.shape[1], n_ranges, 1 + self.simulations))
        sites, confluences = np.zeros((2, columns.shape[1]), dtype=np.int64)
        for number, block in enumerate(self.blocks):
            signs = self.signs(number)
            for position, column in enumerate(columns.T):
                count = block.confluences(~np.isnan(column[block.rows]))
                if count and (null := _Null.fit(block, column, self.design)):
                    scores[position] += np.sqrt(count) * null.scores(signs)
                    sites[position] += null.present.sum()
                    confluences[position] += count
        return scores / np.sqrt(confluences.clip(min=1))[:, None, None], sites, confluences


@dataclass(frozen=True, eq=False, repr=False)
class DirectionTest(Result):
    """Whether likeness follows the flow. `direction_test` makes one.

    Attributes
    ----------
    p : float
        For the response as a whole.
    confluences : int
        The confluences with sites on two arms or more, which are what can tell direction from distance.
    n_sites, n_sites_used : int
        The sites with a value, and those that the test used: about 2,000 at most, in groups of neighbours.
    flow_weights : str
        What weighed the inflows of a confluence, in words.
    simulations, seed : int
    """

    p: float
    confluences: int
    n_sites: int
    n_sites_used: int
    flow_weights: str
    simulations: int
    seed: int
    _table: pd.DataFrame
    _survey: _Survey
    _columns: FloatArray
    _components: FloatArray

    @property
    def table(self) -> pd.DataFrame:
        """A row for each column of the response.

        It has the `sites` and `confluences` that the column's test rests on; `z`, the largest of its standardised
        scores; `p`; and `p_adjusted`, which allows for the number of columns by Holm's method.
        """
        return detached(self._table)

    @property
    def caution(self) -> str | None:
        """A sentence that says so if there are too few confluences to tell, or else None."""
        if self.confluences >= FEW_CONFLUENCES:
            return None
        return (
            f"Only {counted(self.confluences, 'confluence has', 'confluences have')} sites on both arms, which is too "
            f"few to tell: with fewer than {FEW_CONFLUENCES}, the test usually misses even a strong effect of the flow."
        )

    def plot(self, column: Hashable | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw how much pairs of sites differ against their distance, for those that the flow connects and the others.

        The bands hold 95% of the curves that the model without direction gives. Where likeness follows the flow,
        connected pairs differ less than that model expects, and unconnected ones more.

        Parameters
        ----------
        column : label, optional
            A column of the response. By default, the principal components that `p` is for.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes
        """
        from flowgraph.plot.direction import draw_direction

        names, p, values = self._table.index, self.p, self._components
        if column is not None:
            if column not in names:
                raise InputError(f"The response has no column {column!r}. It has {listed(names)}.")
            position = names.tolist().index(column)
            p, values = self._table["p"].iloc[position], self._columns[:, [position]]
            if np.isnan(p):
                raise InputError(f"Column {column!r} could not be tested, so there is nothing to draw.")
        name = names[0] if len(names) == 1 else column
        return draw_direction(*_curves(self._survey, values), name=name, p=p, ax=ax)

    def _summary(self) -> Summary:
        if self.p <= _LEVEL:
            verdict = "Likeness follows the flow, beyond what distance and stream size explain."
        else:
            verdict = self.caution or "No evidence that likeness follows the flow. That does not show that it does not."
        facts: dict[str, object] = {
            "p": self.p,
            "Verdict": verdict,
            "Confluences with sites on both arms": self.confluences,
        }
        if self.n_sites_used < self.n_sites:
            facts["Sites used"] = (
                f"{self.n_sites_used:,}, in {counted(len(self._survey.blocks), 'group')} of neighbours"
            )
        facts |= {"Flow weights": self.flow_weights, "Simulations": f"{self.simulations:,}, with seed {self.seed}"}
        if (tested := int(self._table["p"].count())) > _LEVEL * (1 + self.simulations):
            facts["Note"] = f"p_adjusted cannot reach {_LEVEL} with fewer than {round(tested / _LEVEL):,} simulations."
        title = f"Test of direction for {counted(len(self._table), 'column')} at {self.n_sites:,} sites"
        return (
            title,
            facts,
            self._table.sort_values(["p", "z"], ascending=[True, False]) if len(self._table) > 1 else None,
        )


def direction_test(
    response: Table,
    graph: Networked,
    *,
    covariates: Predictors | None = None,
    flow_weights: EdgeWeights = None,
    simulations: int = 999,
    seed: Seed = None,
) -> DirectionTest:
    """Test whether likeness follows the flow, beyond what distance and stream size explain.

    If something is carried with the flow, two sites on one stream are more alike than two as far apart on different
    arms, and below a confluence the larger arm counts for more. The test sets that against a model in which likeness
    depends only on distance along the network, distance over land and the size of the stream. It does not prove
    transport: whatever changes at confluences in step with their flow passes it.

    Parameters
    ----------
    response : DataFrame, Series or array
        Numbers, with a row for some or all of the graph's sites. A column is tested at the sites where it has a value.
        Only the order of its values matters, unless the covariates explain them better as they are. Several columns
        are also tested together, by their leading principal components. Transform abundances first, with `hellinger`.
    graph : FlowGraph
        A river or a field of currents.
    covariates : DataFrame, Series, array, Basis or Selection, optional
        What to allow for first, such as land use. Text and categorical columns are factors.
    flow_weights : str, Series or array, optional
        The discharge or drainage area of each edge, as in `FlowGraph.tail_up`.
    simulations : int
        How many sets of random signs make the null distribution.
    seed : int or Generator, optional
        The one that was used is in the result.

    Returns
    -------
    DirectionTest

    Raises
    ------
    InputError
        If no confluence has sites on both arms, as on a single channel, a time series or a phylogeny.

    References
    ----------
    Ver Hoef and Peterson (2010). A moving average approach for spatial statistical models of stream networks. Journal
    of the American Statistical Association 105: 6–18.

    Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics 6: 65–70.

    Examples
    --------
    >>> import flowgraph as fg
    >>> doubs = fg.datasets.doubs()
    >>> river = fg.FlowGraph.from_streams(doubs.streams, doubs.sites)
    >>> test = fg.direction_test(doubs.environment[["Con", "Alt"]], river, seed=1)
    >>> (test.table["p_adjusted"] < 0.05).to_dict()
    {'Con': True, 'Alt': False}
    """
    network = _directed_network(graph)
    simulations, seed = check_count("simulations", simulations), choose_seed(seed)
    table, values = _read_values(response, network)
    layout = network_layout(network, site_rows(table.index, network.sites.index, "the graph"), flow_weights)
    blocks = _informative_blocks(layout)
    require_memory(
        8 * simulations * (4 * len(blocks[0].rows) + 6 * (values.shape[1] + _MOST_COMPONENTS)),
        f"{simulations:,} simulations",
        "Ask for fewer.",
    )
    assert layout.size is not None
    known = _read_covariates(covariates, table.index, response)
    design = np.column_stack([known, layout.size / np.sqrt(len(known))])
    survey = _Survey(blocks, design, simulations, seed)

    columns = np.column_stack([_on_best_scale(column, design if known.size else None) for column in values.T])
    scores, sites, confluences = survey.scores(columns)
    tested = confluences > 0
    _report_untested(table.columns, tested, covariates is not None)
    largest = scores.max(axis=1)
    result = pd.DataFrame({"sites": sites, "confluences": confluences}, table.columns.copy())
    result["z"] = np.where(tested, largest[:, 0], np.nan)
    result["p"] = np.where(tested, p_value(largest[:, 0], largest[:, 1:].T), np.nan)
    result["p_adjusted"] = np.nan
    result.loc[tested, "p_adjusted"] = holm(result["p"].to_numpy()[tested, None])[:, 0]

    components, together = columns[:, tested], largest[tested][0]
    if tested.sum() > 1:
        components = _leading_components(components, design)
        weights = np.sqrt(np.nansum(np.square(components), axis=0))
        together = np.tensordot(weights, survey.scores(components)[0], 1).max(axis=0)
    p, used = float(p_value(together[0], together[1:])), sum(len(block.rows) for block in blocks)
    counts = int(confluences.max()), len(table), used
    return DirectionTest(p, *counts, layout.flow_words, simulations, seed, result, survey, columns, components)


def _directed_network(graph: Networked) -> SiteNetwork:
    if not isinstance(graph, Networked):
        raise InputError(
            f"graph must be a FlowGraph, not a {type(graph).__name__}: only a network knows which way the flow runs. "
            "The response comes first, as in fg.direction_test(response, graph)."
        )
    network = network_of(graph)
    if network.kind.no_direction:
        raise UntestableError(f"Direction cannot be tested. {network.kind.no_direction}")
    if network.once(has_cycles):
        raise UntestableError(
            "Direction cannot be tested, because the flow runs in cycles, where no site is above another. "
            'Build the graph with cycles="break".'
        )
    return network


def _informative_blocks(layout: Layout) -> list[Block]:
    """The blocks to test, or the reason why none can show direction."""
    if len(layout.order) < _FEWEST_DF + 2:
        raise UntestableError(
            f"Direction cannot be tested at {counted(len(layout.order), 'site')}: it takes at least {_FEWEST_DF + 2}, "
            "and dozens to have a fair chance."
        )
    blocks = [b for b in layout.blocks(layout.spread(MOST_SITES)) if b.confluences(np.ones(len(b.rows), dtype=bool))]
    if not blocks:
        raise UntestableError(
            "Direction cannot be tested, because no confluence has sites on both arms. Along a single channel, "
            "likeness is the same upstream and downstream. Sites on its tributaries would make the test possible."
        )
    blocks = [block for block in blocks if block.connected.any()]
    if not blocks:
        raise UntestableError(
            "Direction cannot be tested, because no site lies downstream of another. Sites below the confluences "
            "would make the test possible."
        )
    return blocks


def _read_values(response: Table, network: SiteNetwork) -> tuple[pd.DataFrame, FloatArray]:
    """The response at the sites where it has a value, as a table and as numbers with NaN for its gaps."""
    name = "the response"
    table = (
        as_table(response, name) if is_labelled(response) else align(response, network.sites.index, name, "the graph")
    )
    check_labels_are_not_data(table, name)
    values = numbers_with_gaps(table, name)
    # Gaps are allowed, and all else that is wrong with numbers is refused as it is everywhere.
    numeric_values(pd.DataFrame(np.where(np.isnan(values), 0.0, values), table.index, table.columns), name)
    seen = ~np.isnan(values).all(axis=1)
    if not seen.any():
        raise InputError("The response has no values. Give a table with a row for each site and a column of numbers.")
    return table[seen], values[seen]


def _read_covariates(covariates: Predictors | None, sites: pd.Index, response: Table) -> FloatArray:
    """Centred columns of unit length. Rows for sites without a response are ignored."""
    if covariates is None:
        return np.empty((len(sites), 0))
    name, table = "the covariates", table_of(covariates)
    if not is_labelled(table) and is_labelled(response):
        table = align(table, as_table(response, "the response").index, name, "the response")
    if is_labelled(table) and ((rows := match_labels(sites, as_table(table, name).index)) >= 0).all():
        table = as_table(table, name).iloc[rows]
    # A design takes only its sites and their weights from the response.
    return read_design(table, read_response(pd.Series(np.arange(len(sites)) % 2, sites), "rda"), name).columns


def _on_best_scale(column: FloatArray, design: FloatArray | None) -> FloatArray:
    """A column as normal scores, so that a few extreme values neither hide direction nor mimic it.

    That would bend a straight relation with a covariate, and leave the covariate's own pattern in the residuals. So
    the values are only standardised if the `design` then leaves clearly less of them unexplained.
    """
    seen, result = ~np.isnan(column), column.copy()
    if not seen.any():
        return result
    values = column[seen]
    ranks = tied_ranks(values, NEGLIGIBLE * np.abs(values))
    counts = np.bincount(ranks)
    scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(values))[ranks]
    scores -= scores.mean()
    if design is not None and len(counts) > 1:
        plain = (values - values.mean()) / values.std() * scores.std()
        left = column_squares(
            project_out(span(design[seen] - design[seen].mean(axis=0))[0], np.column_stack([plain, scores]))
        )
        scores = plain if left[0] < 0.9 * left[1] else scores
    result[seen] = scores
    return result


def _leading_components(columns: FloatArray, design: FloatArray) -> FloatArray:
    """The leading principal components of what the design leaves. A gap counts as a residual of 0."""
    residuals = np.zeros(columns.shape)
    for residual, column in zip(residuals.T, columns.T, strict=True):
        seen = ~np.isnan(column)
        residual[seen] = project_out(span(design[seen] - design[seen].mean(axis=0))[0], column[seen, None])[:, 0]
    left, lengths, _ = np.linalg.svd(residuals, full_matrices=False)
    components = (left * lengths)[:, lengths > TIE * lengths[0]][:, :_MOST_COMPONENTS]
    components[np.isnan(columns).all(axis=1)] = np.nan
    return components


def _report_untested(names: pd.Index, tested: BoolArray, with_covariates: bool) -> None:
    causes = "is the same at every site, or has values at too few sites around confluences"
    if with_covariates:
        causes += ", or the covariates leave nothing of it"
    if not tested.any():
        raise UntestableError(f"Direction cannot be tested, because each column of the response {causes}.")
    if not tested.all():
        warn(
            f"The test of direction leaves out {counted(int((~tested).sum()), 'column')}: {listed(names[~tested])}. "
            f"Each {causes}."
        )


def _curves(survey: _Survey, columns: FloatArray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Semivariances of connected and of unconnected pairs by distance, with the band of the model without direction.

    Each curve, observed or simulated, is relative to the semivariance of all the pairs shown, so the band is not
    widened by chance in the overall variance.
    """
    pairs = [np.triu(np.isfinite(block.distances), 1) for block in survey.blocks]
    apart = np.concatenate([b.distances[pair & b.connected] for b, pair in zip(survey.blocks, pairs, strict=True)])
    # Classes hold equal numbers of connected pairs, which are the scarce ones, and are narrower at short distances.
    bounds = np.unique(np.quantile(apart, np.linspace(0, 1, _DISTANCE_CLASSES + 1)[1:] ** 1.5)) * (1 + TIE)
    n_classes, rng = 2 * len(bounds), np.random.default_rng(survey.seed)
    squares, counts, distances = np.zeros((n_classes, 1 + _DRAWS_FOR_BAND)), np.zeros(n_classes), np.zeros(n_classes)
    for block, pair in zip(survey.blocks, pairs, strict=True):
        classes = np.searchsorted(bounds, block.distances) + len(bounds) * ~block.connected
        classes[~pair | (block.distances > bounds[-1])] = -1
        signs = rng.choice([-1.0, 1.0], (len(block.rows), _DRAWS_FOR_BAND))
        nulls = [null for column in columns.T if (null := _Null.fit(block, column, survey.design))]
        if not nulls:
            continue
        present, draws = nulls[0].present, []
        for null in nulls:
            root, whitener, _ = null.whitening()
            simulated = project_out(null.design, root @ (whitener @ null.values * signs[present]))
            draws.append(np.hstack([null.values, simulated]))
        values, classes = np.hstack(draws), classes[present][:, present]
        for number in range(n_classes):
            members = classes == number
            links = (members | members.T).astype(np.float64)
            # The sum of squared differences over the linked pairs is the quadratic form of their Laplacian.
            sums = np.einsum("ij,ij->j", (np.diag(links.sum(axis=1)) - links) @ values, values)
            squares[number] += sums.reshape(len(nulls), -1).sum(axis=0)
            counts[number] += members.sum()
            distances[number] += block.distances[present][:, present][members].sum()
    relative = squares / counts.clip(min=1)[:, None] / (squares.sum(axis=0) / counts.sum())
    lower, upper = np.quantile(relative[:, 1:], [_LEVEL / 2, 1 - _LEVEL / 2], axis=1)
    curves = pd.DataFrame(
        {
            "distance": distances / counts.clip(min=1),
            "semivariance": relative[:, 0],
            "lower": lower,
            "upper": upper,
            "pairs": counts,
        }
    )
    connected, unconnected = curves[: len(bounds)], curves[len(bounds) :]
    return connected[connected["pairs"] >= _FEWEST_PAIRS], unconnected[unconnected["pairs"] >= _FEWEST_PAIRS]
