"""From the flags to the tables of sites, response and habitat."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from flowgraph.cli.options import Flowlines, Tables
from flowgraph.core.errors import InputError, listed, warn
from flowgraph.tables.files import existing_path
from flowgraph.tables.label_column import is_coordinate
from flowgraph.tables.names import find_column, similar_columns
from flowgraph.tables.read import read_sites, read_table
from flowgraph.tables.titles import column_titles


@dataclass
class Reader:
    """Reads each table as the flags ask."""

    tables: Tables
    flowlines: Flowlines
    reserved: list[Any] = field(default_factory=list)
    """Columns that built the graph, and so are neither response nor habitat."""

    def __post_init__(self) -> None:
        for sheet, path, sheet_flag, flag in (
            (self.flowlines.sites_sheet, self.flowlines.sites, "--sites-sheet", "--sites"),
            (self.tables.sheet, self.tables.response, "--sheet", "--response"),
            (self.tables.env_sheet, self.tables.env, "--env-sheet", "--env"),
        ):
            if sheet is not None and path is None:
                raise InputError(f"{sheet_flag} names a sheet of {flag}. Give that file too, or leave the sheet out.")

    @property
    def site_id(self) -> str | None:
        return self.flowlines.site_id

    def sites(self) -> pd.DataFrame | None:
        path, sheet = self.flowlines.sites, self.flowlines.sites_sheet
        if path is None:
            return None
        return read_sites(existing_path(path), site_id=self.site_id, sheet=sheet, **self._text_format())

    def whole(self, path: Path, sheet: str | None = None) -> pd.DataFrame:
        """A file's rows by label, geometry included."""
        return read_sites(existing_path(path), **self._reading(path, sheet))

    def response(self, sites: pd.DataFrame) -> pd.DataFrame | None:
        tables = self.tables
        return self._table(tables.response, tables.sheet, tables.columns, sites, "--columns")

    def habitat(self, sites: pd.DataFrame) -> pd.DataFrame | None:
        tables = self.tables
        if self._habitat_is_with_the_response():
            return self._table(tables.response, tables.sheet, tables.env_columns, sites, "--env-columns")
        names, found = _split(tables.env_columns), self._habitat_in_response_file()
        if found and not all(similar_columns(sites.columns, name) for name in names):
            raise InputError(
                f"--env-columns picks from one table, and the response's has {listed(found)} but not "
                f"{listed([name for name in names if name not in found])}. Check the names, or put them in one file."
            )
        return self._table(tables.env, tables.env_sheet, tables.env_columns, sites, "--env-columns")

    def own_columns(self) -> list[str]:
        """The columns that must come with the graph's own sites, because no file was given for them."""
        tables = self.tables
        asked = [
            columns
            for path, columns in ((tables.response, tables.columns), (tables.env, tables.env_columns))
            if not path
        ]
        asked = [] if self._habitat_is_with_the_response() else asked
        return [] if self.flowlines.sites else [name for columns in asked for name in _split(columns)]

    def paths(self) -> list[Path]:
        files = (self.flowlines.streams, self.flowlines.sites, self.tables.response, self.tables.env)
        return [path for path in files if path is not None]

    def _habitat_is_with_the_response(self) -> bool:
        return 0 < len(self._habitat_in_response_file()) == len(_split(self.tables.env_columns))

    def _habitat_in_response_file(self) -> list[str]:
        """Those of --env-columns that the response's file has, when they have no file of their own."""
        tables = self.tables
        if tables.env is not None or tables.response is None or not tables.env_columns:
            return []
        titles = column_titles(tables.response, tables.sheet, tables.encoding)
        return [name for name in _split(tables.env_columns) if similar_columns(titles, name)]

    def _table(
        self, path: Path | None, sheet: str | None, columns: list[str] | None, sites: pd.DataFrame, flag: str
    ) -> pd.DataFrame | None:
        names = _split(columns)
        if path is None:
            picked = [find_column(sites.columns, name, "the sites") for name in dict.fromkeys(names)]
            return pd.DataFrame(sites[picked]) if picked else None
        table = read_table(path, columns=names or None, **self._reading(path, sheet))
        if names:
            return table
        table = table.drop(columns=self.reserved, errors="ignore")
        is_sites = (
            self.flowlines.sites is not None
            and path.samefile(self.flowlines.sites)
            and bool(similar_columns([sheet], self.flowlines.sites_sheet))
        )
        if flag == "--columns" and self._habitat_is_with_the_response():
            habitat = _split(self.tables.env_columns)
            table = table.drop(columns=[title for name in habitat for title in similar_columns(table.columns, name)])
        coordinates = [title for title in table.columns if is_coordinate(title)] if is_sites else []
        table = table.drop(columns=coordinates)
        if not table.shape[1]:
            raise InputError(f"{path.name} has no column of data beside its labels and places. Is it the right sheet?")
        if is_sites:
            without = f" but {' and '.join(coordinates)}" if coordinates else ""
            warn(f"Every column of the sites{without} is used: {listed(table.columns, 12)}. Pick some with {flag}.")
        return table

    def _reading(self, path: Path, sheet: str | None) -> dict[str, Any]:
        """Files may call their labels differently, so --site-id applies to those that have such a column."""
        site_id = self.site_id
        if site_id is not None and not similar_columns(column_titles(path, sheet, self.tables.encoding), site_id):
            site_id = None
        return {"site_id": site_id, "sheet": sheet, **self._text_format()}

    def _text_format(self) -> dict[str, Any]:
        return {"encoding": self.tables.encoding, "decimal": self.tables.decimal}


def _split(columns: list[str] | None) -> list[str]:
    return [name.strip() for text in columns or [] for name in text.split(",") if name.strip()]
