"""The four questions that an analysis answers first: the tests behind them, and each answer in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import orth

from flowgraph.analysis.inputs import Testing
from flowgraph.core.errors import InputError, counted, listed
from flowgraph.core.permutations import holm
from flowgraph.core.tolerances import ALIASED, TINY
from flowgraph.eigen.basis import Basis
from flowgraph.graph import FlowGraph
from flowgraph.models.inference.direction import DirectionTest, UntestableError, direction_test, rival_of_direction
from flowgraph.models.inference.signal import phylogenetic_signal
from flowgraph.models.ordination.ordination import Ordination, rda
from flowgraph.models.selection.selection import Selection
from flowgraph.network.site_network import network_of
from flowgraph.tables.points import Points

FOLDS = 10
VISIBLE = 0.005
"""A smaller share would be written as 0%."""
# Each variable's own test fits the neighbours' likeness anew, and among more than these hardly one can stand out.
_MOST_TESTED_VARIABLES = 30
# The least share of the variation at sites left out that earns each verdict.
_SKILL = {"Well": 0.7, "Moderately well": 0.3, "Poorly": 0.05}
_UNTESTABLE, _NOT_SHOWN, _NO_FIGURE = "Cannot be tested", "Not shown", "–"


class Answer(NamedTuple):
    """A `verdict` of a few words, one `figure` as text and its `value`, and the `explanation` of both."""

    question: str
    verdict: str
    figure: str
    value: float
    explanation: str


def percent(share: float, digits: int = 1) -> str:
    return f"{share:.{digits}%}".replace("-", "−")


def skill(r2: float) -> str:
    """How well a model predicts, in a word or two."""
    return next((word for word, least in _SKILL.items() if r2 >= least), "Hardly at all")


def _left_out_r2(response: pd.DataFrame, habitat: pd.DataFrame) -> float:
    """The R² of a regression at each site left out in turn, which needs no second fit: residual / (1 − leverage)."""
    columns = pd.get_dummies(habitat).to_numpy(dtype=float)
    columns, values = columns - columns.mean(axis=0), (response - response.mean()).to_numpy(dtype=float)
    basis = orth(columns / np.maximum(np.linalg.norm(columns, axis=0), TINY), ALIASED)
    spare = 1 - 1 / len(values) - np.square(basis).sum(axis=1, keepdims=True)
    # A site that alone has its level of a factor gets the mean of the others.
    errors = np.where(spare > ALIASED, (values - basis @ (basis.T @ values)) / spare.clip(ALIASED), values)
    return float(1 - np.square(errors).sum() / np.square(values).sum())


@dataclass(frozen=True, eq=False)
class Questions:
    """Asks each question of one response at the sites of a graph, or at bare `points`."""

    response: pd.DataFrame
    graph: FlowGraph | None
    points: Points
    testing: Testing

    def pattern(self, bases: Mapping[str, Basis], selections: Mapping[str, Selection]) -> Answer:
        question = f"Is there a pattern {'in space' if self.graph is None else f'along the {self._network_noun}'}?"
        tests = [self._overall_p(bases[name], each) for name, each in selections.items() if each.n_candidates]
        if not tests:
            why = "No eigenvector makes neighbouring sites alike here, so there is no such pattern to look for."
            return Answer(question, _UNTESTABLE, _NO_FIGURE, np.nan, why)
        # The best of several tests is picked, so it must pay for their number (Bonferroni).
        p = min(1.0, len(tests) * min(tests))
        if p <= self.testing.alpha:
            what = "Close relatives" if self._is_tree else "Sites that are near each other"
            return self._tested(question, "Yes", p, f"{what} are more alike than they would be if shuffled at random.")
        if self._too_few_draws(len(tests)):
            return self._tested(question, "Cannot tell", p, "So few permutations cannot give a significant result.")
        return self._tested(question, _NOT_SHOWN, p, f"Shuffling the sites gives as strong a pattern. {self._caution}")

    def direction(self, flow_weights: str | pd.Series | None) -> tuple[Answer, DirectionTest | None]:
        question = "Does it follow the flow?"
        if self.graph is None:
            return Answer(question, _UNTESTABLE, _NO_FIGURE, np.nan, "The sites have no network, and so no flow."), None
        if reason := network_of(self.graph).kind.no_direction:
            return Answer(question, _UNTESTABLE, _NO_FIGURE, np.nan, reason), None
        try:
            test = direction_test(
                self.response,
                self.graph,
                flow_weights=flow_weights,
                simulations=self.testing.draws,
                seed=self.testing.seed,
            )
        except UntestableError as reason:
            return Answer(question, _UNTESTABLE, _NO_FIGURE, np.nan, str(reason)), None
        rival = rival_of_direction(self.graph)
        if test.p <= self.testing.alpha:
            p = test.table["p_adjusted"].sort_values(kind="stable")
            clear = p.index[p <= self.testing.alpha] if len(p) > 1 else []
            which = f", most clearly in {listed(clear)}" if len(clear) else ""
            why = (
                f"Sites that the flow connects are more alike than {rival} can explain{which}. This does not prove "
                "transport: anything that changes in step with the flow where flows meet would show the same."
            )
            return self._tested(question, "Yes", test.p, why), test
        if test.caution:
            return self._tested(question, "Cannot tell", test.p, test.caution), test
        why = f"Sites that the flow connects are no more alike than {rival} can explain. {self._caution}"
        return self._tested(question, _NOT_SHOWN, test.p, why), test

    def signal(self, answer: Answer) -> tuple[Answer, pd.DataFrame | None]:
        """The second answer with the phylogenetic signal, which stands in for direction on a tree."""
        if self.graph is None or not self._is_tree:
            return answer, None
        try:
            table = phylogenetic_signal(
                self.response, self.graph, permutations=self.testing.draws, seed=self.testing.seed
            )
        except InputError as reason:
            return answer._replace(explanation=f"{answer.explanation} Nor can its signal be measured. {reason}"), None
        lambdas = table["lambda"]
        spread = f"It runs from {lambdas.min():.2f} ({lambdas.idxmin()}) to {lambdas.max():.2f} ({lambdas.idxmax()})."
        why = (
            f"{answer.explanation} Its signal can be measured: Pagel's λ is 0 when relatives are no more alike than "
            f"others, and 1 when as alike as random change along the tree makes them."
        )
        figure = f"{'median ' if len(table) > 1 else ''}λ = {lambdas.median():.2f}"
        return answer._replace(figure=figure, explanation=f"{why} {spread}" if len(table) > 1 else why), table

    def habitat(self, model: Ordination | None, environment: pd.DataFrame | None) -> tuple[Answer, pd.DataFrame | None]:
        """The answer, and for each variable its `adj_r2` alone and the `p` and `p_adjusted` of what it adds."""
        question = "Does the habitat matter, once neighbours' likeness is allowed for?"
        if model is None or environment is None:
            return Answer(question, "Not asked", _NO_FIGURE, np.nan, "No habitat variables were given."), None
        varying = environment.columns[environment.nunique() > 1]
        alone = pd.Series({name: rda(self.response, environment[[name]]).adj_r2 for name in varying}, dtype=float)
        table = alone.to_frame("adj_r2").rename_axis("variable").assign(p=np.nan)
        along = self.points if self.graph is None else self.graph
        draws, seed, n_jobs = self.testing.draws, self.testing.seed, self.testing.n_jobs
        test = partial(model.test, along=along, permutations=draws, seed=seed, n_jobs=n_jobs)
        try:
            p = float(test()["p"].iloc[0])
            if len(table) == 1:
                table["p"] = p
            elif len(table) <= _MOST_TESTED_VARIABLES:
                table["p"] = test("margin")["p"]
        except InputError as reason:
            return Answer(question, _UNTESTABLE, _NO_FIGURE, np.nan, str(reason)), table.assign(p_adjusted=np.nan)
        tested = table["p"].dropna()
        table["p_adjusted"] = pd.Series(holm(tested.to_numpy()[:, None])[:, 0], tested.index)
        table = table.sort_values(["p", "adj_r2"], ascending=[True, False])
        if not p <= self.testing.alpha:
            why = (
                f"The habitat fits {percent(max(model.adj_r2, 0), 0)} of the variation, but unrelated variables that "
                "change as smoothly from site to site could fit as much. It may still matter: these data cannot tell."
            )
            return self._tested(question, _NOT_SHOWN, p, why), table
        clear = table.index[table["p_adjusted"] <= self.testing.alpha]
        if len(table) == 1:
            which = f"The one variable is {table.index[0]}."
        elif len(clear):
            which = f"{listed(clear)} {'matters' if len(clear) == 1 else 'matter'} even beyond the other variables."
        else:
            best = table["adj_r2"].nlargest(min(3, len(table) // 2)).index
            which = (
                f"No one variable is shown to matter beyond the others. Taken alone, {listed(best)} "
                f"{'fits' if len(best) == 1 else 'fit'} best."
            )
        why = f"The habitat fits better than unrelated variables that change as smoothly would. {which}"
        return self._tested(question, "Yes", p, why), table

    def prediction(
        self, selections: Mapping[str, Selection], habitat: pd.DataFrame | None
    ) -> tuple[Answer, dict[str, float]]:
        """The answer, and the cross-validated R² of each process that has one."""
        question, scores, why = "How well does the pattern predict a site that was left out?", {}, ""
        for name, selection in selections.items():
            try:
                folds = min(FOLDS, len(self.response))
                scores[name] = float(selection.cross_validated_r2(folds, seed=self.testing.seed))
            except InputError as reason:
                why = str(reason)
        if not scores:
            return Answer(question, _UNTESTABLE, _NO_FIGURE, np.nan, why), scores
        name = max(scores, key=scores.__getitem__)
        score = scores[name]
        fitted = selections[name].adj_r2 if score >= VISIBLE else max(each.adj_r2 for each in selections.values())
        why = "At sites that they have not seen, the "
        if score >= VISIBLE:
            why += f"{name} vectors predict {percent(score, 0)} of the variation."
        else:
            why += "eigenvectors predict no better than the average does."
        if fitted - max(score, 0) >= _SKILL["Poorly"]:
            why += f" The {percent(fitted, 0)} that they fit at the sites they were chosen on flatters them."
        if habitat is not None and (by_habitat := _left_out_r2(self.response, habitat)) >= VISIBLE:
            why += f" The habitat alone predicts {percent(by_habitat, 0)}."
        return Answer(question, skill(score), f"R² = {score:.2f}".replace("-", "−"), score, why), scores

    def _overall_p(self, basis: Basis, selection: Selection) -> float:
        if selection.p is not None:
            return selection.p
        # "classic" and "aicc" make no such test, and find patterns in noise.
        model = rda(self.response, basis.positive()[: len(self.response) - 2])
        test = model.test(permutations=self.testing.draws, seed=self.testing.seed, n_jobs=self.testing.n_jobs)
        return float(test["p"].iloc[0])

    def _too_few_draws(self, n_tests: int) -> bool:
        return self.testing.permutations != "parametric" and n_tests / (self.testing.draws + 1) > self.testing.alpha

    @staticmethod
    def _tested(question: str, verdict: str, p: float, explanation: str) -> Answer:
        return Answer(question, verdict, f"p = {p:.2g}" if p < 0.04 or p > 0.06 else f"p = {p:.3g}", p, explanation)

    @property
    def _caution(self) -> str:
        return f"With {counted(len(self.response), 'site')}, a weak effect could be missed."

    @property
    def _is_tree(self) -> bool:
        return self.graph is not None and "descent" in network_of(self.graph).kind.processes

    @property
    def _network_noun(self) -> str:
        return "tree" if self._is_tree else "network"
