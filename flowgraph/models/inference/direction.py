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
from flowgraph.core.tolerances import NEGLIGIBLE, TIE, tied_ranks
from flowgraph.core.types import BoolArray, FloatArray, Predictors, Seed, Table
from flowgraph.models.inference.direction_scores import FEWEST_DF, Survey
from flowgraph.models.inference.likeness import LARGEST_BLOCK, Block, Layout, has_cycles, network_layout, site_rows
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
from flowgraph.tables.design import Design
from flowgraph.tables.label_column import settle_labels
from flowgraph.tables.labels import match_labels
from flowgraph.tables.least_squares import column_squares, project_out, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHOD = (
    "Direction was tested by the score of a tail-up covariance (Ver Hoef and Peterson 2010) at three ranges, against a "
    "null model without direction: a non-negative mix of noise and of kernels of network distance, straight distance "
    "and stream size, fitted by restricted maximum likelihood. Skewed variables were taken as normal scores, and the "
    "null distribution came from changing the signs and the order of the whitened residuals. Scores were summed over "
    "the variables or, beyond ten, over their leading principal components."
)
MOST_SITES = 2_000
"""With more sites, the test uses blocks that hold about this many. More would add time and hardly any power."""
FEW_CONFLUENCES = 10
"""With fewer informative confluences, even a strong tail-up field is usually missed."""
_MOST_COMPONENTS = 10
# The usual line between moderate and marked skewness.
_SKEWED = 1.0
_CLEARLY_LESS = 0.9
_LEVEL = 0.05
_USUAL_SIMULATIONS = 999


class UntestableError(InputError):
    """The sites cannot show direction, whatever is measured at them. The message says why, in plain words."""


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
    _survey: Survey
    _columns: FloatArray
    _components: FloatArray
    _rival: str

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

        The band is where the unconnected pairs would lie without direction, 95 times in 100, given the connected ones.
        Where likeness follows the flow, they tend to lie above it. The test also uses the share of each arm in the
        flow, which the picture does not show.

        Parameters
        ----------
        column : label, optional
            A column of the response. By default, all of them together.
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
        return draw_direction(*self._survey.curves(values), name=name, p=p, ax=ax)

    def _summary(self) -> Summary:
        alone = self._table.index[self._table["p_adjusted"] <= _LEVEL]
        if self.p <= _LEVEL:
            verdict = f"Likeness follows the flow, beyond what {self._rival} can explain."
        elif len(alone):
            verdict = (
                f"Likeness follows the flow in {listed(alone)}, but there is no evidence for the table as a whole."
            )
        else:
            verdict = self.caution or "No evidence that likeness follows the flow, which does not rule it out."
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
        Its units do not matter, and if it is skewed only the order of its values does. Several columns are also tested
        together, by the sum of their scores; more than ten, by those of ten principal components. Transform abundances
        first, with `hellinger`.
    graph : FlowGraph
        A river or a field of currents.
    covariates : DataFrame, Series, array, Basis or Selection, optional
        What to allow for first, such as land use. Text and categorical columns are factors.
    flow_weights : str, Series or array, optional
        The discharge or drainage area of each edge, as in `FlowGraph.tail_up`.
    simulations : int
        How many random rearrangements of the residuals make the null distribution.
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
    if simulations > _USUAL_SIMULATIONS:
        each_simulation = 8 * (6 * LARGEST_BLOCK + 6 * (values.shape[1] + _MOST_COMPONENTS))
        require_memory(simulations * each_simulation, f"{simulations:,} simulations", "Ask for fewer.")
    assert layout.size is not None
    known = _read_covariates(covariates, table.index, response)
    design = np.column_stack([known, layout.size / np.sqrt(len(known))])
    survey = Survey(layout, blocks, design, simulations, seed)

    columns = np.column_stack([_on_best_scale(column, design if known.size else None) for column in values.T])
    scores, sites, confluences = survey.scores(columns)
    tested = confluences > 0
    _report_untested(table.columns, tested, covariates is not None)
    largest = scores.max(axis=1)
    z, each, adjusted = np.full((3, len(tested)), np.nan)
    z[tested], each[tested] = largest[tested, 0], p_value(largest[tested, 0], largest[tested, 1:].T)
    adjusted[tested] = holm(each[tested, None])[:, 0]
    result = pd.DataFrame(
        {"sites": sites, "confluences": confluences, "z": z, "p": each, "p_adjusted": adjusted}, table.columns.copy()
    )

    components, weights, scores = columns[:, tested], np.ones(tested.sum()), scores[tested]
    if tested.sum() > _MOST_COMPONENTS:
        # Summed over hundreds of species, a slight fault of the null model in each would pass for evidence.
        components = _leading_components(components, design)
        weights, scores = np.sqrt(np.nansum(np.square(components), axis=0)), survey.scores(components)[0]
    together = np.tensordot(weights, scores, 1).max(axis=0)
    p, used = float(p_value(together[0], together[1:])), sum(len(block.rows) for block in blocks)
    counts = int(confluences.max()), len(table), used
    rival = rival_of_direction(graph)
    return DirectionTest(p, *counts, layout.flow_words, simulations, seed, result, survey, columns, components, rival)


def rival_of_direction(graph: Networked) -> str:
    """What else could make connected sites alike, in words. A field of currents has no streams to have a size."""
    return "distance" if network_of(graph).kind.overlapping else "distance and stream size"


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
    if len(layout.order) < FEWEST_DF + 2:
        raise UntestableError(
            f"Direction cannot be tested at {counted(len(layout.order), 'site')}: it takes at least {FEWEST_DF + 2}, "
            "and dozens to have a fair chance."
        )
    blocks = [block for block in layout.blocks(layout.spread(MOST_SITES)) if layout.confluences(block.rows)]
    if not blocks:
        raise UntestableError(
            "Direction cannot be tested, because no confluence has sites on both arms. Along a single channel, "
            "likeness is the same upstream and downstream. Sites on its tributaries would make the test possible."
        )
    blocks = [block for block in blocks if layout.connected(block.rows).any()]
    if not blocks:
        raise UntestableError(
            "Direction cannot be tested, because no site lies downstream of another. Sites below the confluences "
            "would make the test possible."
        )
    return blocks


def _read_values(response: Table, network: SiteNetwork) -> tuple[pd.DataFrame, FloatArray]:
    """The response at the sites where it has a value, as a table and as numbers with NaN for its gaps."""
    name, sites = "the response", network.sites.index
    if is_labelled(response):
        table = settle_labels(as_table(response, name), sites, name)
    else:
        table = align(response, sites, name, "the graph")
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
    if is_labelled(table):
        table = settle_labels(as_table(table, name), sites, name)
        if ((rows := match_labels(sites, table.index)) >= 0).all():
            table = table.iloc[rows]
    return Design.read(table, sites, name, "the response").columns


def _on_best_scale(column: FloatArray, design: FloatArray | None) -> FloatArray:
    """A column standardised, or as normal scores if it is skewed, since a few huge values would hide all the others.

    Scores would bend a straight relation with a skewed covariate, and leave that covariate's own pattern in the
    residuals. So they are not taken if the `design` explains the values clearly better as they are.
    """
    seen, result = ~np.isnan(column), np.where(np.isnan(column), np.nan, 0.0)
    values = column[seen]
    if not len(values) or np.ptp(values) <= NEGLIGIBLE * np.abs(values).max():
        return result
    result[seen] = plain = (values - values.mean()) / values.std()
    if abs(np.mean(plain**3)) <= _SKEWED * (1 + TIE):
        return result
    ranks = tied_ranks(values, NEGLIGIBLE * np.abs(values))
    counts = np.bincount(ranks)
    scores = special.ndtri((np.cumsum(counts) - counts / 2) / len(values))[ranks]
    scores = (scores - scores.mean()) / scores.std()
    if design is not None:
        basis = span(design[seen] - design[seen].mean(axis=0))[0]
        left_of_plain, left_of_scores = column_squares(project_out(basis, np.column_stack([plain, scores])))
        if left_of_plain < _CLEARLY_LESS * left_of_scores:
            return result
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
