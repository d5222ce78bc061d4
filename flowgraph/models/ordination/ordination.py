"""Redundancy analysis and canonical correspondence analysis, with their partial forms."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.permutations import choose_seed
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import PermutationsLike, Places, Predictors, Seed, Table
from flowgraph.models.inference.f_tests import Tester, Verdict, tabulate
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.ordination.axes import CanonicalAxes, k_means
from flowgraph.models.regression.design import Regression, read_regressions, require_residual_df
from flowgraph.network.site_network import Networked
from flowgraph.tables.align import align, table_of
from flowgraph.tables.least_squares import project_out, row_squares, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Ordination(Result):
    """A constrained ordination, as `rda` and `cca` give it.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> model = fg.rda(fg.hellinger(mites.species), mites.environment)
    >>> model.eigenvalues.round(3).head(2).to_dict()
    {'RDA1': 0.137, 'RDA2': 0.025}
    """

    _model: Regression
    _adjuster: Adjuster

    def __init__(self, model: Regression, adjuster: Adjuster) -> None:
        way_out = "Use fewer of them: fg.select chooses among candidates, and a Basis has .positive()."
        require_residual_df(model.basis, model.given.shape[1], "The predictors", way_out)
        self._keep(_model=model, _adjuster=adjuster)

    @property
    def method(self) -> str:
        """Either "rda" or "cca"."""
        return "cca" if self._model.response.is_weighted else "rda"

    @property
    def r2(self) -> float:
        """The share of the total inertia that the predictors explain, after the condition."""
        return min(1.0, float(np.square(self._model.fits).sum() / self._model.response.total))

    @cached_property
    def adj_r2(self) -> float:
        """Adjusted R²; with a condition, that of the whole model less that of the condition alone."""
        return self._adjuster.adj_r2(self._model.given, self._model.basis)

    @property
    def seed(self) -> int | None:
        """The seed of the permutations behind a CCA's adjusted R². An RDA needs none."""
        return self._adjuster.seed

    @property
    def inertia(self) -> pd.Series:
        """The total inertia and its conditioned, constrained and residual parts: variance in RDA, χ²/N in CCA."""
        conditioned = self._model.given.T @ self._model.response.values
        parts = [np.square(part).sum() for part in (conditioned, self._model.fits, self._model.residuals)]
        names = ["total", "conditioned", "constrained", "residual"]
        return pd.Series([self._model.response.total, *parts], names, name="inertia")

    @property
    def eigenvalues(self) -> pd.Series:
        """The inertia of each constrained axis."""
        return pd.Series(self._axes.eigenvalues, self._axis_names, name="eigenvalue", copy=True)

    @property
    def aliased(self) -> list[Hashable]:
        """The columns that were left out, being constant or combinations of the condition and earlier columns."""
        return self._model.design.names.delete(self._model.kept).tolist()

    @property
    def fitted(self) -> pd.DataFrame:
        """What the means, the condition and the predictors together give, in the units of the response."""
        response = self._model.response
        means = np.outer(response.root_weights, response.means / response.scales)
        return response.restore(means + response.values - self._model.residuals)

    @property
    def residuals(self) -> pd.DataFrame:
        """The response less `fitted`."""
        return self._model.response.restore(self._model.residuals)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The regression of each response column on the intercept, the condition and the predictors, in rows.

        An aliased column has zeros. In CCA the response is each site's relative abundances.
        """
        model, response = self._model, self._model.response
        designs = model.condition.design, model.design
        lengths = np.concatenate([design.lengths for design in designs])
        slopes = np.zeros((len(lengths), len(response.columns)))
        kept, inverse = model.inverse
        coordinates = np.vstack([model.given.T @ response.values, model.fits])
        slopes[kept] = inverse @ coordinates * response.scales / lengths[kept, None]
        intercept = response.means - np.concatenate([design.means for design in designs]) @ slopes
        names = pd.Index(["intercept", *designs[0].names, *designs[1].names], tupleize_cols=False)
        return pd.DataFrame(np.vstack([intercept, slopes]), names, response.columns)

    @property
    def vif(self) -> pd.Series:
        """The variance inflation factor of each column of the predictors, given all others and the condition.

        It is infinite for an aliased column.
        """
        factors = np.full(len(self._model.design.lengths), np.inf)
        factors[self._model.kept] = row_squares(self._model.inverse[1])[len(self._model.condition.kept) :]
        return pd.Series(factors, self._model.design.names, name="vif")

    def predict(self, predictors: Predictors, *, condition: Predictors | None = None) -> pd.DataFrame:
        """The response expected at other sites; in CCA, their relative abundances.

        Parameters
        ----------
        predictors : DataFrame, array, Basis or Selection
            The model's columns by name at those sites. It may hold others.
        condition : as `predictors`, optional
            Needed by a partial model.

        Returns
        -------
        DataFrame
            A row for each row of `predictors`, and the columns of the response.
        """
        given = self._model.condition.design
        if condition is not None and not len(given.terms) and not np.size(table_of(condition)):
            condition = None  # A Selection of nothing.
        if (condition is None) == bool(len(given.terms)):
            need = f"needs condition= with {listed(given.terms)} at the new sites"
            raise InputError(f"This model {need if condition is None else 'has no condition, so give none'}.")
        new = self._model.design.encode(predictors, "the new predictors")
        parts = [np.ones((len(new), 1)), new.to_numpy()]
        if condition is not None:
            known = given.encode(condition, "the new condition")
            known = known if isinstance(condition, pd.DataFrame | pd.Series) else known.to_numpy()
            parts.insert(1, align(known, new.index, "the new condition", "the new predictors").to_numpy())
        return pd.DataFrame(np.hstack(parts) @ self.coefficients.to_numpy(), new.index, self._model.response.columns)

    def scores(self, kind: str = "sites", scaling: int = 2) -> pd.DataFrame:
        """Scores on the constrained axes, as vegan scales them. The largest loading of each axis is positive.

        Parameters
        ----------
        kind : {"sites", "fitted_sites", "species", "biplot", "centroids"}
            Sites from the response (vegan's "wa") or from the predictors ("lc"), the columns of the response,
            arrows for the columns of the predictors, or the mean fitted score at each level of their factors.
        scaling : {1, 2}
            1 keeps the distances between sites, and 2 the correlations between species.

        Returns
        -------
        DataFrame
            A column for each axis.
        """
        check_choice("kind", kind, ("sites", "fitted_sites", "species", "biplot", "centroids"))
        check_choice("scaling", scaling, (1, 2))
        axes, model, response = self._axes, self._model, self._model.response
        rows, scores = response.sites, model.basis @ axes.rotation[:, : len(axes.eigenvalues)]
        if kind == "species":
            rows, scores = response.columns, axes.loadings
        elif kind == "sites":
            scores = project_out(model.given, response.values) @ axes.loadings / np.sqrt(axes.eigenvalues)
        elif kind == "biplot":
            rows, scores = model.design.names[model.kept], model.design.columns[:, model.kept].T @ scores
        scores = axes.scale(scores, kind, scaling, response)
        if kind == "centroids":
            rows, scores = model.design.centroids(scores, response.root_weights**2)
        return pd.DataFrame(scores, rows, self._axis_names, copy=True)

    def groups(self, k: int, *, seed: Seed = None) -> pd.Series:
        """Split the sites in groups by K-means on all their fitted scores.

        Parameters
        ----------
        k : int
            How many groups.
        seed : int, optional
            The one that was used is in `.attrs["seed"]` of the result.

        Returns
        -------
        Series
            The group of each site, numbered from 1, largest first.

        References
        ----------
        Blanchet, Legendre and Borcard (2008). Modelling directional spatial processes in ecological data. Ecological
        Modelling 215: 325-336, Fig. 7.
        """
        seed, order = choose_seed(seed), self._model.response.order
        numbers = np.empty(len(order), dtype=np.int64)
        numbers[order] = k_means(self.scores("fitted_sites", 1).to_numpy()[order], k, seed)
        groups = pd.Series(numbers, self._model.response.sites, dtype="category", name="group")
        groups.attrs["seed"] = seed
        return groups

    def plot(self, *, scaling: int = 2, groups: Table | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw the fitted sites, the species and the predictors on the first two axes.

        Parameters
        ----------
        scaling : {1, 2}
            As in `scores`.
        groups : Series or array, optional
            A category for each site, such as those of `groups`, to colour them by.
        ax : matplotlib Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib Axes
        """
        from flowgraph.plot.triplot import draw_triplot

        if not len(self._axes.eigenvalues):
            raise InputError("The model explains nothing, so it has no axis to draw.")
        colours = (
            None
            if groups is None
            else align(groups, self._model.response.sites, "the groups", "the response").iloc[:, 0]
        )
        kinds = ("fitted_sites", "species", "biplot", "centroids")
        sites, species, biplot, centroids = (self.scores(kind, scaling) for kind in kinds)
        arrows = biplot[biplot.index.isin(self._model.design.terms)]
        explained = (self._axes.eigenvalues / self._model.response.total).tolist()
        return draw_triplot(sites, species, arrows, centroids, explained=explained, groups=colours, ax=ax)

    def test(
        self,
        by: str | None = None,
        *,
        permutations: PermutationsLike = 999,
        blocks: Table | None = None,
        seed: Seed = None,
        n_jobs: int | None = None,
        along: Networked | Places | None = None,
    ) -> pd.DataFrame:
        """Test the model, by permuting the residuals of the reduced model.

        Permuting takes the sites as independent. Where neighbours are alike, as along a river, it calls unrelated
        smooth predictors significant far too often: give `along` there.

        Parameters
        ----------
        by : {None, "axis", "term", "margin"}
            The whole model; each axis after those before it; each term after those before it; or each term after
            all the others.
        permutations : int, array or "parametric"
            How many; or a matrix with an order of the row positions in each row; or the F distribution, for one
            response column.
        blocks : Series or array, optional
            Permute only among the sites of one block.
        seed : int, optional
            The one that was used is in `.attrs["seed"]` of the result.
        n_jobs : int, optional
            The number of workers. It changes no result.
        along : FlowGraph, or coordinates as a table, GeoDataFrame, array or path, optional
            Allow for the likeness of neighbouring sites. For each test their covariance is fitted under the reduced
            model and taken out of the response and the predictors before permuting. `F` and `p` are those of the
            data so whitened; `inertia` stays that of the ordination. It may hold more sites than the response.

        Returns
        -------
        DataFrame
            A row for each test, with `df`, `df_residual`, `inertia`, `F` and `p`.

        References
        ----------
        Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels. Journal of Business
        and Economic Statistics 1: 292-298.

        Legendre, Oksanen and ter Braak (2011). Testing the significance of canonical axes in redundancy analysis.
        Methods in Ecology and Evolution 2: 269-277.
        """
        check_choice("by", by, (None, "axis", "term", "margin"))
        tester = Tester.prepare(self._model.response, permutations, blocks, seed, n_jobs).allowing_for(along)
        model = self._model
        if by is None:
            return tabulate([tester.test(model.given, model.basis)], ["model"], tester)
        if by == "axis":
            table = tabulate(list(self._test_axes(tester)), self._axis_names, tester)
            table["p"] = table["p"].cummax()  # An axis means nothing unless those before it do.
            return table
        return tabulate(list(self._test_terms(tester, last=by == "margin")), model.design.terms, tester)

    def _test_axes(self, tester: Tester) -> Iterator[Verdict]:
        directions = self._model.basis @ self._axes.rotation
        for axis in range(len(self._axes.eigenvalues)):
            given = np.hstack([self._model.given, directions[:, :axis]])
            yield tester.test(given, directions[:, axis:], axis=axis)

    def _test_terms(self, tester: Tester, *, last: bool) -> Iterator[Verdict]:
        """Test each term's own directions, with all the other directions of the model as the reduced model."""
        model, term_of = self._model, self._model.design.term_of
        coordinates = model.basis.T @ model.design.columns if last else None
        for term in range(len(model.design.terms)):
            basis, own = model.basis, term_of[model.kept] == term
            if coordinates is not None:
                n_others = len(span(coordinates[:, term_of != term])[1])
                rotation, _ = span(coordinates[:, np.argsort(term_of == term, kind="stable")])
                basis, own = basis @ rotation, np.arange(rotation.shape[1]) >= n_others
            yield tester.test(np.hstack([model.given, basis[:, ~own]]), basis[:, own])

    @cached_property
    def _axes(self) -> CanonicalAxes:
        return CanonicalAxes.of(self._model.fits, self._model.response.total)

    @property
    def _axis_names(self) -> pd.Index:
        return pd.Index([f"{self.method.upper()}{axis + 1}" for axis in range(len(self._axes.eigenvalues))], dtype=str)

    def _summary(self) -> Summary:
        response, given = self._model.response, self._model.condition.design.terms
        title = (
            f"{'Partial ' if len(given) else ''}{self.method.upper()} of "
            f"{counted(len(response.columns), 'response column')} at {len(response.sites):,} sites"
        )
        facts = {"predictors": listed(self._model.design.terms) or "none", "condition": listed(given)}
        facts |= {"aliased": listed(self.aliased), "R²": f"{self.r2:.4f}", "adjusted R²": f"{self.adj_r2:.4f}"}
        axes = self.eigenvalues.head().to_frame().assign(share=lambda table: table["eigenvalue"] / response.total)
        return title, {name: fact for name, fact in facts.items() if fact}, axes


def rda(response: Table, predictors: Predictors, *, condition: Predictors | None = None) -> Ordination:
    """Redundancy analysis: regress every column of the response on the predictors, and ordinate the fit.

    Parameters
    ----------
    response : DataFrame, Series or array
        Numbers, with a row for each site. Transform abundances first, with `hellinger`.
    predictors : DataFrame, Series, array, Basis or Selection
        Text and categorical columns are factors. Rows are matched to the response by label.
    condition : as `predictors`, optional
        Covariables whose effect is taken out first, for a partial RDA.

    Returns
    -------
    Ordination
        With `adj_r2`, `test`, `scores`, `predict` and `plot`.

    References
    ----------
    Rao (1964). The use and interpretation of principal component analysis in applied research. Sankhyā A 26: 329-358.

    Peres-Neto, Legendre, Dray and Borcard (2006). Variation partitioning of species data matrices: estimation and
    comparison of fractions. Ecology 87: 2614-2625.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> model = fg.rda(fg.hellinger(mites.species), mites.environment)
    >>> round(model.adj_r2, 3)
    0.437
    >>> float(model.test(seed=1).loc["model", "p"])
    0.001
    """
    return _ordinate(response, predictors, condition, "rda")


def cca(
    response: Table,
    predictors: Predictors,
    *,
    condition: Predictors | None = None,
    permutations: PermutationsLike = 999,
    seed: Seed = None,
) -> Ordination:
    """Canonical correspondence analysis of abundances, in which each site weighs as much as its total.

    Parameters
    ----------
    response : DataFrame or array
        Abundances, with no empty site.
    predictors, condition
        As in `rda`.
    permutations, seed : int
        For adjusted R², which CCA finds by permutation (Peres-Neto et al. 2006) when it is first asked for.

    Returns
    -------
    Ordination
        With `adj_r2`, `test`, `scores`, `predict` and `plot`.

    References
    ----------
    ter Braak (1986). Canonical correspondence analysis: a new eigenvector technique for multivariate direct gradient
    analysis. Ecology 67: 1167-1179.

    Peres-Neto, Legendre, Dray and Borcard (2006). Variation partitioning of species data matrices: estimation and
    comparison of fractions. Ecology 87: 2614-2625.

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> round(fg.cca(mites.species, mites.environment, seed=1).r2, 3)
    0.471
    """
    return _ordinate(response, predictors, condition, "cca", permutations, seed)


def _ordinate(
    response: Table,
    predictors: Predictors,
    condition: Predictors | None,
    method: str,
    permutations: PermutationsLike = 999,
    seed: Seed = None,
) -> Ordination:
    if predictors is None:
        raise InputError("predictors is None. Give a table, a Basis or a Selection with a row for each site.")
    (model,) = read_regressions(response, [("the predictors", predictors)], condition, method)
    ordination = Ordination(model, Adjuster.prepare(model.response, permutations, seed))
    model.warn_of_aliases()
    return ordination
