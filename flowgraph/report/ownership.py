"""Which files in a folder are our own earlier results, and so may be replaced."""

import json
import sqlite3
from collections.abc import Collection
from contextlib import closing
from pathlib import Path

from flowgraph.core.errors import InputError, listed
from flowgraph.report.staging import check_folder

MARK = "written_by_flowgraph"
"""The key under which pictures, pages and GeoPackages carry the version that wrote them."""

# What the beginning of each of these files holds, in every version.
_HEADS = {
    "cross_validation.csv": b"response,site,mean,se,lower,upper,observed",
    "selection.csv": b"process,step,vector,",
    "partition.csv": b"fraction,adj_r2",
    "report.html": b"<title>flowgraph report</title>",
}
# Version 0.1.0 left no mark. Its layers are known by their first fields, and its pictures by the layer beside them.
_UNMARKED_FIELDS = {"predictions": ("mean", "se", "lower", "upper"), "problems": ("kind", "size", "message")}


def replaceable(folder: Path, names: Collection[str], inputs: Collection[Path] = ()) -> list[str]:
    """Those of `names` that are in `folder`. One that is an input, or that we did not write, is refused."""
    check_folder(folder)
    present = [name for name in names if (folder / name).exists() or (folder / name).is_symlink()]
    for file in (folder / name for name in present):
        if file.exists() and any(given.exists() and file.samefile(given) for given in inputs):
            raise InputError(f"The results would overwrite {file}, which is an input. Choose another folder.")
    listed_as_ours = files_of_earlier_run(folder)
    if foreign := [name for name in present if not _is_ours(folder / name, name in listed_as_ours)]:
        raise InputError(
            f"The results would overwrite {listed(foreign)} in {folder}, which no earlier run wrote as it is now. "
            "Choose another folder."
        )
    return present


def files_of_earlier_run(folder: Path) -> list[str]:
    """The files that the summary in `folder` says were written with it; none if there is no summary of ours."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        return list(summary["files"]) if "flowgraph_version" in summary else []
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _is_ours(file: Path, in_summary: bool) -> bool:
    try:
        if file.suffix == ".gpkg":
            # A layer that the user has since saved in it makes it theirs, but a style that QGIS has saved does not.
            unmarked = _unmarked_layers(file)
            return not unmarked or (unmarked == [file.stem] and (in_summary or _has_first_fields(file)))
        with file.open("rb") as stream:
            head = stream.read(1024)
        if MARK.encode() in head:
            return True
        if file.suffix == ".png":
            layer = file.with_suffix(".gpkg")
            return b"Matplotlib" in head and (
                in_summary or (_has_first_fields(layer) and bool(_unmarked_layers(layer)))
            )
    except (OSError, sqlite3.Error):
        return False
    return _HEADS[file.name] in head if file.name in _HEADS else in_summary


def _unmarked_layers(file: Path) -> list[str]:
    layers = _query(file, "SELECT table_name, description FROM gpkg_contents WHERE table_name != 'layer_styles'")
    return [name for name, description in layers if MARK not in (description or "")]


def _has_first_fields(file: Path) -> bool:
    if file.stem not in _UNMARKED_FIELDS:
        return False
    fields = [name for _, name, *_ in _query(file, f"PRAGMA table_info({file.stem})")]
    # With several responses, each field has its response's name in front.
    return ",".join(_UNMARKED_FIELDS[file.stem]) in ",".join(name.rpartition("_")[2] for name in fields)


def _query(file: Path, sql: str) -> list[tuple]:
    """A GeoPackage is an SQLite file. Opened as immutable, it gets no journal beside it and no new date."""
    with closing(sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        return database.execute(sql).fetchall()
