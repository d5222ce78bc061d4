"""The order in which candidates would enter a model, best first. It depends on no test."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowgraph.core.tolerances import ALIASED, NEGLIGIBLE
from flowgraph.core.types import BoolArray, FloatArray, IntArray
from flowgraph.tables.least_squares import column_squares, first_best, is_orthonormal, project_out, row_squares, span

# A squared length that subtraction has cut to this share of itself has lost three digits, and is measured anew.
_WORN = 1e-3


class Offers(NamedTuple):
    """What each of the `terms` could add to the model: `widths` orthonormal `directions`, side by side."""

    terms: IntArray
    widths: IntArray
    directions: FloatArray

    @property
    def starts(self) -> IntArray:
        return np.cumsum(self.widths) - self.widths

    def gains(self, residuals: FloatArray) -> FloatArray:
        """The sum of squares that each term would explain."""
        return np.add.reduceat(row_squares(self.directions.T @ residuals), self.starts)


class Entry(NamedTuple):
    """A term that enters, the directions that it adds, and the sum of squares that is left after it."""

    term: int
    directions: FloatArray
    unexplained: float


class Search:
    """A model that grows a term at a time, with the candidates and the response that it has not yet explained.

    `columns` are centred and of unit length, `term_of` rises and gives the term of each, and `given` is the
    orthonormal basis of the condition. `df` is one less than the sites, for which fewer rows may stand.
    """

    def __init__(
        self, response: FloatArray, columns: FloatArray, term_of: IntArray, given: FloatArray, df: int
    ) -> None:
        self._df = df
        self._rank = given.shape[1]
        self._room = np.empty((len(given), min(len(given), self._rank + len(term_of))), order="F")
        self._room[:, : self._rank] = given
        self.residuals = project_out(given, response)
        self.unexplained = float(np.square(self.residuals).sum())
        self.total = float(np.square(response).sum())
        self._columns, self._term_of = project_out(given, columns), term_of

    @property
    def basis(self) -> FloatArray:
        """The orthonormal basis of the condition and of the terms that have entered."""
        return self._room[:, : self._rank]

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return self._df - self._rank

    @property
    def is_perfect(self) -> bool:
        return self.unexplained <= NEGLIGIBLE * self.total

    @property
    def why_no_more(self) -> str:
        """Why there are no offers, as a value of `Selection.stopped_by`."""
        if self.is_perfect:
            return "perfect_fit"
        return "degrees_of_freedom" if (column_squares(self._columns) > ALIASED**2).any() else "candidates"

    def offers(self) -> Offers | None:
        """The terms that would add something and leave a residual degree of freedom, if there are any."""
        if self.is_perfect:
            return None
        lengths = np.sqrt(column_squares(self._columns))
        useful = lengths > ALIASED
        directions = self._columns / np.where(useful, lengths, 1.0)
        for term in np.flatnonzero(np.bincount(self._term_of) > 1):
            own = np.flatnonzero(self._term_of == term)
            basis, kept = span(self._columns[:, own])
            directions[:, own[kept]], useful[own] = basis, np.isin(own, own[kept])
        widths = np.bincount(self._term_of[useful], minlength=self._term_of.max(initial=0) + 1)
        useful &= widths[self._term_of] < self.df
        terms = np.flatnonzero((widths > 0) & (widths < self.df))
        return Offers(terms, widths[terms], directions[:, useful]) if len(terms) else None

    def enter(self, offers: Offers, choice: int) -> Entry:
        """Add the term at the position `choice` among the offers."""
        start, term = offers.starts[choice], int(offers.terms[choice])
        # Rounding builds up in the candidates over many steps, and must not reach the basis.
        directions = project_out(self.basis, offers.directions[:, start : start + offers.widths[choice]]).copy()
        others = self._term_of != term
        self._columns, self._term_of = self._columns[:, others], self._term_of[others]
        self._columns -= directions @ (directions.T @ self._columns)
        self._add(directions)
        return Entry(term, directions, self.unexplained)

    def entries(self, cost: Callable[[FloatArray, IntArray], FloatArray] | None = None) -> Iterator[Entry]:
        """Enter the terms one by one, each time the one that gives the highest adjusted R².

        `cost`, a function of the residual sum of squares and degrees of freedom, may rank terms of unequal width
        otherwise. Of tied terms the first wins.
        """
        if (np.diff(self._term_of) > 0).all():
            yield from self._entries_of_single_columns()
            return
        while offers := self.offers():
            gains = offers.gains(self.residuals)
            # Among terms of one width the highest gain wins by any measure.
            best = np.array([_best_among(gains, offers.widths == width, self.total) for width in set(offers.widths)])
            best.sort()
            costs = (cost or np.divide)(np.maximum(self.unexplained - gains[best], 0), self.df - offers.widths[best])
            yield self.enter(offers, best[first_best(-costs, 0.0)])

    def _entries_of_single_columns(self) -> Iterator[Entry]:
        """Without factors, a step need only update each candidate's length and its products with the residuals.

        Orthonormal candidates need not even that: what each explains does not depend on the others.
        """
        columns, independent = self._columns, is_orthonormal(self._columns)
        products, squares = columns.T @ self.residuals, column_squares(columns)
        measured, waiting, gains = squares.copy(), squares > ALIASED**2, row_squares(products)
        columns = columns if independent else columns.copy()
        while waiting.any() and self.df > 1 and not self.is_perfect:
            choice = _best_among(gains / np.where(waiting, squares, 1.0), waiting, self.total)
            waiting[choice] = False
            if independent:
                self._add(direction := columns[:, [choice]])
            else:
                left = project_out(self.basis, columns[:, [choice]])
                direction = left / np.linalg.norm(left)
                shared = columns.T @ direction
                products -= shared @ (direction.T @ self.residuals)
                squares -= row_squares(shared)
                self._add(direction)
                if (worn := waiting & (squares < _WORN * measured)).any():
                    columns[:, worn] = left = project_out(self.basis, columns[:, worn])
                    products[worn], squares[worn] = left.T @ self.residuals, column_squares(left)
                    measured[worn], waiting = squares[worn], waiting & (squares > ALIASED**2)
                gains = row_squares(products)
            yield Entry(int(self._term_of[choice]), direction, self.unexplained)
        self._columns, self._term_of = columns[:, waiting], self._term_of[waiting]

    def _add(self, directions: FloatArray) -> None:
        start, self._rank = self._rank, self._rank + directions.shape[1]
        self._room[:, start : self._rank] = directions
        self.residuals = self.residuals - directions @ (directions.T @ self.residuals)
        self.unexplained = float(np.vdot(self.residuals, self.residuals))


def _best_among(gains: FloatArray, allowed: BoolArray, total: float) -> int:
    return first_best(np.where(allowed, gains, -np.inf), total)
