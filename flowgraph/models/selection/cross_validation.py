"""Cross-validation of a whole selection: search again without each fold of the sites, and predict that fold.

Whatever comes from the response (means, CCA's weights, tests, the ceiling, slopes) is found from the training rows
alone. Eigenvectors are made anew for those rows too, and the fold is projected on them.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from flowgraph.core.arguments import check_count
from flowgraph.core.errors import InputError
from flowgraph.core.permutations import choose_seed
from flowgraph.core.progress import progress_bar
from flowgraph.core.tolerances import ALIASED, NEGLIGIBLE, RESIDUE
from flowgraph.core.types import BoolArray, FloatArray, IntArray, Seed
from flowgraph.eigen.basis import Basis
from flowgraph.models.inference.f_tests import Tester
from flowgraph.models.ordination.adjusted_r2 import Adjuster
from flowgraph.models.regression.response import FEWEST_SITES, Response
from flowgraph.models.selection.candidate_sets import Candidates, Settings
from flowgraph.models.selection.strategies import Task, aicc_of, search_sides
from flowgraph.tables.labels import match_labels
from flowgraph.tables.least_squares import column_squares, first_best, project_out, span, unit_columns

# From this many sites on, the tests inside a fold take p from the large-sample form of the permutation distribution.
# It is a little eager for skewed data, but a doubtful candidate then changes R² by only about 1/n.
LARGE_SAMPLE = 500
# A fold's test need only fall on the right side of alpha, so it draws enough orders for this many to exceed it there.
_ORDERS_AT_ALPHA = 10


class Trial(NamedTuple):
    """A selection made without the sites `left_out`, and how it fared on them."""

    left_out: BoolArray
    n_selected: int
    adj_r2: float
    aicc: float
    predictions: FloatArray
    """The profiles of those sites by the mean, by the condition and by the whole model: (3, sites, columns)."""

    def errors(self, response: Response) -> FloatArray:
        """The inertia that each of the three predictions misses."""
        missed = (response.profiles[self.left_out] - self.predictions) / response.scales
        return np.square(missed).sum(axis=2) @ np.square(response.root_weights[self.left_out])


def cross_validate(searches: list[tuple[str, Candidates]], settings: Settings, folds: int, seed: Seed) -> float:
    """R² at the sites left out, when each fold is predicted by the best of these searches without it."""
    response = settings.tester.response
    fold_of, by_aicc = draw_folds(response, folds, seed), all(method == "aicc" for method, _ in searches)
    merits = np.empty((fold_of.max() + 1, len(searches)))
    errors = np.empty((*merits.shape, 3))
    for row, (method, pool) in enumerate(searches):
        for fold, trial in enumerate(trials(method, pool, settings, fold_of)):
            merits[fold, row] = -np.inf if not trial.n_selected else -trial.aicc if by_aicc else trial.adj_r2
            errors[fold, row] = trial.errors(response)
    winners = [first_best(merit, 1.0) for merit in merits]
    by_mean, by_condition, by_model = errors[np.arange(len(winners)), winners].sum(axis=0)
    return float((by_condition - by_model) / by_mean)  # As in adjusted R², the condition's part is not counted.


def draw_folds(response: Response, folds: int, seed: Seed) -> IntArray:
    """The fold of each site. Sites are dealt in the order of their labels, so the order of the rows does not matter."""
    n_sites = len(response.sites)
    folds = min(check_count("folds", folds, 2), n_sites)
    if (n_training := n_sites * (folds - 1) // folds) < FEWEST_SITES:
        raise InputError(
            f"Without one of {folds:,} folds, {n_training:,} of the {n_sites:,} sites would be left, and a model needs "
            f"at least {FEWEST_SITES}. Use more folds, or more sites."
        )
    fold_of = np.empty(n_sites, dtype=np.int64)
    fold_of[response.order] = np.random.default_rng(choose_seed(seed)).permutation(n_sites) % folds
    return fold_of


def trials(method: str, pool: Candidates, settings: Settings, fold_of: IntArray) -> Iterator[Trial]:
    """Repeat the selection without each fold in turn."""
    response, design, condition = pool.model.response, pool.model.design, pool.model.condition.design
    if pool.basis is None:
        candidates = design.matrix
    else:  # The vectors on a side that is not searched are needed too, to make the others anew.
        vectors = pool.basis.vectors
        candidates = vectors.to_numpy()[match_labels(response.sites, vectors.index)]
    predictors = unit_columns(np.hstack([condition.matrix, candidates]), np.ones(len(fold_of)))[0]
    tasks, large = pool.tasks(method, settings), len(fold_of) >= LARGE_SAMPLE and settings.tester.permutes_freely
    n_orders = ceil(_ORDERS_AT_ALPHA * settings.n_selections * max(1, len(tasks)) / settings.alpha) - 1
    # Without permutations, only Moran's I still needs the sites themselves.
    for kept, rows in _training_rows(predictors, response, fold_of, compress=large and method != "mir"):
        seen, centred, means = _centre_training(rows, response, kept)
        # The training rows, then the fold's, so that whatever is done to a column is done to both.
        given, columns = np.hsplit(np.vstack([centred, predictors[~kept] - means]), [len(condition.term_of)])
        if pool.basis is None:
            term_of, sides = design.term_of, [np.isin(design.term_of, terms) for terms in pool.sides.values()]
        else:
            rotation, sides = _vectors_without(candidates[~kept], pool.basis, pool)
            columns, term_of = columns @ rotation, np.arange(rotation.shape[1])
        given, columns = _unit(given, len(rows), len(kept)), _unit(columns, len(rows), len(kept))
        basis, independent = span(given[: len(rows)])

        tester = Tester(seen, None) if large else settings.tester.among(kept, seen, n_orders)
        adjuster, terms = settings.adjuster.among(kept, seen, n_orders), []
        for task, side in zip(tasks, sides, strict=True):
            own = Task(columns[: len(rows), side], term_of[side], basis, tester, adjuster, task.alpha, task.n_tests)
            terms += _search_again(method, task, own, kept)
        model = np.hstack([given[:, independent], *(columns[:, term_of == term] for term in terms)])
        adj_r2, aicc, predictions = _fit_and_predict(adjuster, model[: len(rows)], model[len(rows) :], len(independent))
        yield Trial(~kept, len(terms), adj_r2, aicc, predictions)


def _training_rows(
    predictors: FloatArray, response: Response, fold_of: IntArray, *, compress: bool
) -> Iterator[tuple[BoolArray, FloatArray]]:
    """The sites kept without each fold, and their weighted rows: the constant, the predictors and the profiles.

    With `compress`, each fold's triangular factor stands for its rows. That keeps the inner products of the columns,
    and passes over the sites once, however many folds there are.
    """
    rows, n_folds = np.hstack([np.ones((len(fold_of), 1)), predictors, response.profiles]), int(fold_of.max()) + 1
    if response.site_totals is not None:
        rows *= np.sqrt(response.site_totals)[:, None]
    factors = [np.linalg.qr(rows[fold_of == fold], "r") for fold in range(n_folds)] if compress else []
    with progress_bar(n_folds, "Cross-validating", "fold") as bar:
        for fold in range(n_folds):
            kept = fold_of != fold
            yield kept, np.vstack(factors[:fold] + factors[fold + 1 :]) if compress else rows[kept]
            bar.update()


def _centre_training(rows: FloatArray, whole: Response, kept: BoolArray) -> tuple[Response, FloatArray, FloatArray]:
    """The response that a fold's selection sees, the centred predictors, and their means."""
    size, n_predictors = np.linalg.norm(rows[:, 0]), rows.shape[1] - 1 - len(whole.columns)
    constant = rows[:, 0] / size
    means, centred = constant @ rows[:, 1:] / size, project_out(constant[:, None], rows[:, 1:]) / size
    values, average = centred[:, n_predictors:], means[n_predictors:]
    values[:, np.sqrt(column_squares(values)) <= NEGLIGIBLE * np.abs(average)] = 0.0
    if whole.site_totals is None:
        unbiased = np.sqrt(kept.sum() / (kept.sum() - 1))
        values, constant, scales, totals = values * unbiased, constant * unbiased, whole.scales, None
    else:
        scales, totals = np.sqrt(np.where(average > 0, average, 1.0)), whole.site_totals[kept]
    seen = Response(
        whole.sites[kept], whole.columns, whole.profiles[kept], values / scales, constant, average, scales, totals
    )
    return seen, centred[:, :n_predictors], means[:n_predictors]


def _unit(columns: FloatArray, n_training: int, n_sites: int) -> FloatArray:
    """Columns of length 1 in their training rows. One that varies only in the fold, as a rare level may, is zero."""
    lengths = np.sqrt(column_squares(columns[:n_training]))
    return columns / np.where(lengths * np.sqrt(n_sites) > ALIASED, lengths, np.inf)


def _vectors_without(left_out: FloatArray, basis: Basis, pool: Candidates) -> tuple[FloatArray, list[BoolArray]]:
    """The combinations of a basis that are its eigenvectors without the rows `left_out`, and which are on each side.

    Merely dropping those rows would leave vectors that are nearly collinear, and extrapolate wildly. V·|Λ|·V′ is the
    covariance that the basis stands for, so its training block is decomposed again. For all the AEM of a graph, that
    gives the AEM of the training sites and, in the fold, what `Basis.project` gives.
    """
    n_sites, eigenvalues = len(pool.model.design.table), basis.eigenvalues.to_numpy()
    n_training, sums = n_sites - len(left_out), left_out.sum(axis=0)
    # The vectors are centred and orthonormal, so the rows left out tell what the others' cross products are.
    gram = np.eye(len(eigenvalues)) - left_out.T @ left_out - np.outer(sums, sums) / n_training
    rotation = np.empty((len(gram), 0))
    for own in filter(np.any, (eigenvalues > 0, eigenvalues < 0)):  # Negative MEM must not mix with positive ones.
        roots = np.sqrt(np.abs(eigenvalues[own]))
        squares, turns = np.linalg.eigh(gram[np.ix_(own, own)] * np.outer(roots, roots))
        real = np.flatnonzero(squares > RESIDUE * np.square(roots).max())[::-1]
        block = np.zeros((len(gram), len(real)))
        block[own] = roots[:, None] * turns[:, real] / np.sqrt(squares[real])
        rotation = np.hstack([rotation, block])
    scores = (left_out + sums / n_training) @ rotation
    # A part of a basis can still give a vector that lies mostly in the fold, where it could only extrapolate.
    usable = column_squares(scores) <= n_sites / n_training
    # Each new vector is on the side of the old ones that make up most of it. These are their squared cosines.
    shares = np.square(rotation - left_out.T @ scores)
    members = [basis.eigenvalues.index.isin(pool.model.design.terms[terms]) for terms in pool.sides.values()]
    sides = np.reshape(members, (len(members), len(gram))) @ shares > 0.5 * shares.sum(axis=0)
    usable &= sides.any(axis=0)
    return rotation[:, usable], list(sides[:, usable])


def _search_again(method: str, whole: Task, task: Task, kept: BoolArray) -> list[int]:
    """The terms that `task` selects at the `kept` sites, as `whole` did at all. With no room for any, it is none."""
    response, links = task.tester.response, None if whole.links is None else whole.links[kept][:, kept]
    has_room = task.columns.any() and response.df - task.given.shape[1] > 1 and (links is None or links.nnz)
    if not has_room or response.is_explained_by(task.given):
        return []
    # A fold has fewer sites but may have as many candidates, which could leave its global test no degrees of freedom.
    spare = whole.tester.response.df - whole.given.shape[1] - len(whole.term_of)
    task = replace(task, links=links, alternative=whole.alternative, spare_df=max(1, spare // 2))
    return search_sides(method, [task])[0].terms


def _fit_and_predict(
    adjuster: Adjuster, columns: FloatArray, new: FloatArray, n_given: int
) -> tuple[float, float, FloatArray]:
    """The adjusted R² and AICc of a model whose first `n_given` columns are the condition, and its predictions."""
    seen = adjuster.response
    basis, independent = span(columns)
    fits = basis.T @ seen.values
    # The values that the orthonormal vectors take at the new sites. Each depends only on the columns up to its own.
    extended = np.linalg.solve(columns[:, independent].T @ basis, new[:, independent].T).T
    extended /= np.linalg.norm(seen.root_weights)
    stages = [extended[:, :stop] @ fits[:stop] for stop in (0, n_given, len(fits))]
    predictions = seen.means + np.array(stages) * seen.scales
    if len(fits) == n_given:
        return 0.0, np.inf, predictions
    aicc = aicc_of(seen.total - np.square(fits).sum(), seen.df - len(fits), n_sites=len(seen.sites), total=seen.total)
    return adjuster.adj_r2(basis[:, :n_given], basis[:, n_given:]), float(aicc), predictions
