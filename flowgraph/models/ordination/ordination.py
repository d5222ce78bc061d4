"""Redundancy analysis and canonical correspondence analysis, with their partial forms."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from flowgraph.core.arguments import check_choice
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.permutations import choose_seed
from flowgraph.core.result import Result, Summary
from flowgraph.core.types import FloatArray, IntArray
from flowgraph.models.inference.f_tests import Tester, Verdict, tabulate
from flowgraph.models.inference.permuted_fits import row_squares
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.ordination.axes import Axes, k_means
from flowgraph.models.regression.condition import Condition, read_condition, require_residual_df
from flowgraph.models.regression.design import Design, read_design
from flowgraph.models.regression.least_squares import project_out, span
from flowgraph.models.regression.response import Response, read_response
from flowgraph.tables.align import align, table_of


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

    _response: Response
    _design: Design
    _condition: Condition
    _adjuster: Adjuster
    _basis: FloatArray
    _kept: IntArray
    _fits: FloatArray

    def __init__(self, design: Design, condition: Condition, adjuster: Adjuster) -> None:
        response = adjuster.response
        basis, kept = span(design.columns, condition.basis)
        way_out = "Use fewer of them: fg.select chooses among candidates, and a Basis has .positive()."
        require_residual_df(basis, len(condition.kept), "The predictors", way_out)
        self._keep(_response=response, _design=design, _condition=condition, _adjuster=adjuster)
        self._keep(_basis=basis, _kept=kept, _fits=basis.T @ response.values)

    @property
    def method(self) -> str:
        """Either "rda" or "cca"."""
        return "cca" if self._response.is_weighted else "rda"

    @property
    def r2(self) -> float:
        """The share of the total inertia that the predictors explain, after the condition."""
        return min(1.0, float(np.square(self._fits).sum() / self._response.total))

    @cached_property
    def adj_r2(self) -> float:
        """Adjusted R²; with a condition, that of the whole model less that of the condition alone."""
        return self._adjuster.adj_r2(self._condition.basis, self._basis)

    @property
    def seed(self) -> int | None:
        """The seed of the permutations behind a CCA's adjusted R². An RDA needs none."""
        return self._adjuster.seed

    @property
    def inertia(self) -> pd.Series:
        """The total inertia and its conditioned, constrained and residual parts: variance in RDA, χ²/N in CCA."""
        conditioned = self._condition.basis.T @ self._response.values
        parts = [np.square(part).sum() for part in (conditioned, self._fits, self._left_over)]
        names = ["total", "conditioned", "constrained", "residual"]
        return pd.Series([self._response.total, *parts], names, name="inertia")

    @property
    def eigenvalues(self) -> pd.Series:
        """The inertia of each constrained axis."""
        return pd.Series(self._axes.eigenvalues, self._axis_names, name="eigenvalue", copy=True)

    @property
    def aliased(self) -> list[Any]:
        """The columns that were left out, being constant or combinations of the condition and earlier columns."""
        return self._design.names.delete(self._kept).tolist()

    @property
    def fitted(self) -> pd.DataFrame:
        """What the means, the condition and the predictors together give, in the units of the response."""
        response = self._response
        means = np.outer(response.root_weights, response.means / response.scales)
        return response.restore(means + response.values - self._left_over)

    @property
    def residuals(self) -> pd.DataFrame:
        """The response less `fitted`."""
        return self._response.restore(self._left_over)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The regression of each response column on the intercept, the condition and the predictors, in rows.

        An aliased column has zeros. In CCA the response is each site's relative abundances.
        """
        designs, response = (self._condition.design, self._design), self._response
        lengths = np.concatenate([design.lengths for design in designs])
        slopes = np.zeros((len(lengths), len(response.columns)))
        kept, inverse = self._inverse
        slopes[kept] = inverse @ (self._whole_basis.T @ response.values) * response.scales / lengths[kept, None]
        intercept = response.means - np.concatenate([design.means for design in designs]) @ slopes
        names = pd.Index(["intercept", *designs[0].names, *designs[1].names], tupleize_cols=False)
        return pd.DataFrame(np.vstack([intercept, slopes]), names, response.columns)

    @property
    def vif(self) -> pd.Series:
        """The variance inflation factor of each column of the predictors, given all others and the condition.

        It is infinite for an aliased column.
        """
        factors = np.full(len(self._design.lengths), np.inf)
        factors[self._kept] = row_squares(self._inverse[1])[len(self._condition.kept) :]
        return pd.Series(factors, self._design.names, name="vif")

    def predict(self, predictors: Any, *, condition: Any = None) -> pd.DataFrame:
        """The response expected at other sites; in CCA, their relative abundances.

        `predictors` holds the model's columns by name, and may hold others. A partial model needs `condition` too.
        """
        if condition is not None and not len(self._condition.design.terms) and not np.size(table_of(condition)):
            condition = None  # A Selection of nothing.
        if (condition is None) == bool(len(self._condition.design.terms)):
            need = f"needs condition= with {listed(self._condition.design.terms)} at the new sites"
            raise InputError(f"This model {need if condition is None else 'has no condition, so give none'}.")
        new = self._design.encode(predictors, "the new predictors")
        parts = [np.ones((len(new), 1)), new.to_numpy()]
        if condition is not None:
            known = self._condition.design.encode(condition, "the new condition")
            known = known if isinstance(condition, pd.DataFrame | pd.Series) else known.to_numpy()
            parts.insert(1, align(known, new.index, "the new condition", "the new predictors").to_numpy())
        return pd.DataFrame(np.hstack(parts) @ self.coefficients.to_numpy(), new.index, self._response.columns)

    def scores(self, kind: str = "sites", scaling: int = 2) -> pd.DataFrame:
        """Scores on the constrained axes, as vegan scales them. The largest loading of each axis is positive.

        Parameters
        ----------
        kind : {"sites", "fitted_sites", "species", "biplot", "centroids"}
            Sites from the response (vegan's "wa") or from the predictors ("lc"), the columns of the response,
            arrows for the columns of the predictors, or the mean fitted score at each level of their factors.
        scaling : {1, 2}
            1 keeps the distances between sites, and 2 the correlations between species.
        """
        check_choice("kind", kind, ("sites", "fitted_sites", "species", "biplot", "centroids"))
        check_choice("scaling", scaling, (1, 2))
        axes, response = self._axes, self._response
        rows, scores = response.sites, self._basis @ axes.rotation[:, : len(axes.eigenvalues)]
        if kind == "species":
            rows, scores = response.columns, axes.loadings
        elif kind == "sites":
            scores = project_out(self._condition.basis, response.values) @ axes.loadings / np.sqrt(axes.eigenvalues)
        elif kind == "biplot":
            rows, scores = self._design.names[self._kept], self._design.columns[:, self._kept].T @ scores
        scores = axes.scale(scores, kind, scaling, response)
        if kind == "centroids":
            rows, scores = self._design.centroids(scores, response.root_weights**2)
        return pd.DataFrame(scores, rows, self._axis_names, copy=True)

    def groups(self, k: int, *, seed: Any = None) -> pd.Series:
        """Split the sites in `k` groups by K-means on all their fitted scores (Blanchet et al. 2008, Fig. 7).

        Groups are numbered from 1, largest first. The seed that was used is in `.attrs["seed"]`.
        """
        seed, order = choose_seed(seed), self._response.order
        numbers = np.empty(len(order), dtype=np.int64)
        numbers[order] = k_means(self.scores("fitted_sites", 1).to_numpy()[order], k, seed)
        groups = pd.Series(numbers, self._response.sites, dtype="category", name="group")
        groups.attrs["seed"] = seed
        return groups

    def plot(self, *, scaling: int = 2, groups: Any = None, ax: Any = None) -> Any:
        """Draw the fitted sites, the species and the predictors on the first two axes, and return the Axes.

        `groups` is a category for each site, such as those of `groups`, to colour them by.
        """
        from flowgraph.plot.triplot import draw_triplot

        if not len(self._axes.eigenvalues):
            raise InputError("The model explains nothing, so it has no axis to draw.")
        if groups is not None:
            groups = align(groups, self._response.sites, "the groups", "the response").iloc[:, 0]
        kinds = ("fitted_sites", "species", "biplot", "centroids")
        sites, species, biplot, centroids = (self.scores(kind, scaling) for kind in kinds)
        arrows = biplot[biplot.index.isin(self._design.terms)]
        explained = (self._axes.eigenvalues / self._response.total).tolist()
        return draw_triplot(sites, species, arrows, centroids, explained=explained, groups=groups, ax=ax)

    def test(
        self,
        by: str | None = None,
        *,
        permutations: Any = 999,
        blocks: Any = None,
        seed: Any = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Test the model, by permuting the residuals of the reduced model.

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

        Returns
        -------
        DataFrame
            A row for each test, with `df`, `df_residual`, `inertia`, `F` and `p`.
        """
        check_choice("by", by, (None, "axis", "term", "margin"))
        tester = Tester.prepare(self._response, permutations, blocks, seed, n_jobs)
        if by is None:
            return tabulate([tester.test(self._condition.basis, self._basis)], ["model"], tester)
        if by == "axis":
            table = tabulate(list(self._test_axes(tester)), self._axis_names, tester)
            table["p"] = table["p"].cummax()  # An axis means nothing unless those before it do.
            return table
        return tabulate(list(self._test_terms(tester, last=by == "margin")), self._design.terms, tester)

    def _test_axes(self, tester: Tester) -> Iterator[Verdict]:
        directions = self._basis @ self._axes.rotation
        for axis in range(len(self._axes.eigenvalues)):
            given = np.hstack([self._condition.basis, directions[:, :axis]])
            yield tester.test(given, directions[:, axis:], axis=axis)

    def _test_terms(self, tester: Tester, *, last: bool) -> Iterator[Verdict]:
        """Test each term's own directions, with all the other directions of the model as the reduced model."""
        coordinates = self._basis.T @ self._design.columns if last else None
        for term in range(len(self._design.terms)):
            basis, own = self._basis, self._design.term_of[self._kept] == term
            if coordinates is not None:
                n_others = len(span(coordinates[:, self._design.term_of != term])[1])
                rotation, _ = span(coordinates[:, np.argsort(self._design.term_of == term, kind="stable")])
                basis, own = basis @ rotation, np.arange(rotation.shape[1]) >= n_others
            yield tester.test(np.hstack([self._condition.basis, basis[:, ~own]]), basis[:, own])

    @property
    def _whole_basis(self) -> FloatArray:
        return np.hstack([self._condition.basis, self._basis])

    @property
    def _left_over(self) -> FloatArray:
        return project_out(self._whole_basis, self._response.values)

    @cached_property
    def _inverse(self) -> tuple[IntArray, np.ndarray]:
        """Which columns of the condition and the predictors count, and the matrix that takes them to the basis."""
        given = self._condition.design.columns
        kept = np.concatenate([self._condition.kept, given.shape[1] + self._kept])
        return kept, np.linalg.inv(self._whole_basis.T @ np.hstack([given, self._design.columns])[:, kept])

    @cached_property
    def _axes(self) -> Axes:
        return Axes.of(self._fits, self._response.total)

    @property
    def _axis_names(self) -> pd.Index:
        return pd.Index([f"{self.method.upper()}{axis + 1}" for axis in range(len(self._axes.eigenvalues))], dtype=str)

    def _summary(self) -> Summary:
        response, given = self._response, self._condition.design.terms
        title = (
            f"{'Partial ' if len(given) else ''}{self.method.upper()} of "
            f"{counted(len(response.columns), 'response column')} at {len(response.sites):,} sites"
        )
        facts = {"predictors": listed(self._design.terms) or "none", "condition": listed(given)}
        facts |= {"aliased": listed(self.aliased), "R²": f"{self.r2:.4f}", "adjusted R²": f"{self.adj_r2:.4f}"}
        axes = self.eigenvalues.head().to_frame().assign(share=lambda table: table["eigenvalue"] / response.total)
        return title, {name: fact for name, fact in facts.items() if fact}, axes


def rda(response: Any, predictors: Any, *, condition: Any = None) -> Ordination:
    """Redundancy analysis: regress every column of the response on the predictors, and ordinate the fit.

    Parameters
    ----------
    response : DataFrame, Series or array
        Numbers, with a row for each site. Transform abundances first, with `hellinger`.
    predictors : DataFrame, Series, array, Basis or Selection
        Text and categorical columns are factors. Rows are matched to the response by label.
    condition : as `predictors`, optional
        Covariables whose effect is taken out first, for a partial RDA.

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
    return _ordinate(Adjuster(read_response(response, "rda", predictors, condition)), predictors, condition)


def cca(
    response: Any, predictors: Any, *, condition: Any = None, permutations: Any = 999, seed: Any = None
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

    Examples
    --------
    >>> import flowgraph as fg
    >>> mites = fg.datasets.mites()
    >>> round(fg.cca(mites.species, mites.environment, seed=1).r2, 3)
    0.471
    """
    adjuster = Adjuster.prepare(read_response(response, "cca", predictors, condition), permutations, seed)
    return _ordinate(adjuster, predictors, condition)


def _ordinate(adjuster: Adjuster, predictors: Any, condition: Any) -> Ordination:
    if predictors is None:
        raise InputError("predictors is None. Give a table, a Basis or a Selection with a row for each site.")
    design = read_design(predictors, adjuster.response, "the predictors")
    model = Ordination(design, read_condition(condition, adjuster.response), adjuster)
    design.warn_of_aliases(model._kept, "the predictors", "" if condition is None else " and the condition")
    return model
