"""Model what a directional process does to ecological data.

The names in `__all__` are the public interface. Submodules other than `datasets` are internal and may change.
"""

from importlib import import_module as _import_module

__version__ = "0.1.0"

# A name's module loads at first use, so that importing the package and `flowgraph --help` cost next to nothing.
_MODULES = {
    "errors": ["FlowGraphWarning", "InputError"],
    "graph": ["FlowGraph"],
    "sources.streams.diagnosis": ["Diagnosis", "check_streams"],
    "tables.read": ["read_table"],
    "tables.transform": ["detrend", "hellinger", "standardize"],
    "spatial.weights": ["SpatialWeights"],
    "spatial.decay": ["decay"],
    "spatial.candidates": ["candidate_weights"],
    "spatial.moran": ["moran"],
    "spatial.correlogram": ["Correlogram", "correlogram"],
    "spatial.variogram": ["Variogram", "variogram"],
    "eigen.basis": ["Basis"],
    "eigen.aem": ["aem"],
    "eigen.mem": ["dbmem", "mem"],
    "eigen.pcnm": ["pcnm"],
    "eigen.polynomial": ["polynomial"],
    "models.ordination": ["Ordination", "cca", "rda"],
    "models.selection": ["Selection", "select"],
    "models.comparison": ["Comparison", "compare"],
    "models.partition": ["Partition", "partition"],
    "models.msr": ["msr"],
    "models.filtering": ["spatial_filter"],
    "models.scalogram": ["Scalogram", "scalogram"],
    "models.mixed": ["MixedModel", "mixed_model"],
    "analysis.job": ["Analysis", "analyze"],
    "report.folder": ["write_report"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted([*_HOMES, "datasets"])


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _import_module("flowgraph.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'flowgraph' has no attribute {name!r}")
    return getattr(_import_module(f"flowgraph.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
