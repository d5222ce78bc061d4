"""summary.json: an analysis for programs to read."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flowgraph import __version__
from flowgraph.analysis.analysis import Analysis
from flowgraph.network.site_network import network_of

FORMAT_VERSION = 1
NAME = "summary.json"


def plain_settings(settings: Mapping[str, object]) -> dict[str, Any]:
    """The settings as JSON holds them. Weights and orders that were given as numbers are only said to be so."""

    def plain(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float | dict):
            return value
        return getattr(value, "__name__", repr(value)) if callable(value) else "given by the user"

    return {name: plain(value) for name, value in settings.items()}


def summarize(analysis: Analysis, files: list[str]) -> dict[str, Any]:
    graph, response, partition = analysis.graph, analysis.response, analysis.partition
    return {
        "format_version": FORMAT_VERSION,
        "flowgraph_version": __version__,
        "n_sites": len(analysis.sites),
        "graph": None if graph is None else {f"n_{noun}s": count for noun, count in network_of(graph).counts.items()},
        "response_columns": [] if response is None else [str(column) for column in response.columns],
        "settings": plain_settings(analysis.settings),
        "processes": {name: _process(analysis, name) for name in analysis.bases},
        "direction": _direction(analysis),
        "habitat": _habitat(analysis),
        "partition": None if partition is None else partition.fractions.to_dict(),
        "warnings": list(analysis.warnings),
        "files": files,
    }


def _process(analysis: Analysis, name: str) -> dict[str, Any]:
    basis, selection = analysis.bases[name], analysis.selections.get(name)
    counts = {"n_eigenvectors": len(basis), "n_candidates": len(basis.positive())}
    if selection is None:
        return (
            counts
            | dict.fromkeys(["global_adj_r2", "global_p", "adj_r2", "stopped_by", "cross_validated_r2"])
            | {"selected": []}
        )
    return counts | {
        "global_adj_r2": selection.ceiling,
        "global_p": selection.p,
        "selected": selection.selected,
        "adj_r2": selection.adj_r2,
        "stopped_by": selection.stopped_by,
        "cross_validated_r2": _finite(analysis.cross_validated_r2.get(name)),
    }


def _direction(analysis: Analysis) -> dict[str, object]:
    if analysis.direction is not None:
        return {"p": float(analysis.direction.p), "reason": None}
    answers = analysis.answers
    return {
        "p": None,
        "reason": "There is no response." if answers is None else answers.loc["direction", "explanation"],
    }


def _habitat(analysis: Analysis) -> dict[str, object] | None:
    model, answers = analysis.habitat, analysis.answers
    if model is None or answers is None:
        return None
    along = _finite(answers.loc["habitat", "value"])
    return {"r2": model.r2, "adj_r2": model.adj_r2, "p": analysis.habitat_p, "p_along": along}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None


def write_summary(summary: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")
