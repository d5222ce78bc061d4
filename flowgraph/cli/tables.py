"""From the flags to the tables of sites, response and habitat."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from flowgraph.cli.messages import flag
from flowgraph.cli.options import River, Tables
from flowgraph.core.errors import InputError, listed, warn
from flowgraph.sources.streams.ssn import is_ssn, ssn_sites
from flowgraph.tables.files import existing_path
from flowgraph.tables.label_column import is_coordinate
from flowgraph.tables.names import find_column, similar_columns
from flowgraph.tables.read import column_titles, read_measurements, read_sites


@dataclass
class Reader:
    """Reads each table as the flags ask."""

    tables: Tables
    river: River
    visits: bool = False
    """Whether a site may have several rows."""
    trials: str | None = None
    """A column that is read with the response, if its file has it."""
    reserved: list[Hashable] = field(default_factory=list)
    """Columns that built the graph, and so are neither response nor habitat."""

    def __post_init__(self) -> None:
        for sheet, path, sheet_flag, file_flag in (
            (self.river.sites_sheet, self.river.sites, "--sites-sheet", "--sites"),
            (self.tables.sheet, self.tables.response, "--sheet", "--response"),
            (self.tables.env_sheet, self.tables.env, "--env-sheet", "--env"),
        ):
            if sheet is not None and path is None:
                raise InputError(
                    f"{sheet_flag} names a sheet of {file_flag}. Give that file too, or leave the sheet out."
                )
        shaping = ("transpose", "names_from", "values_from", "aggregate", "below_limit", "absent_as_zero")
        if not (self.tables.response or self.tables.env) and any(getattr(self.tables, name) for name in shaping):
            unused = listed([flag(name) for name in shaping if getattr(self.tables, name)])
            raise InputError(f"{unused} would shape the table of --response. Give that file too.")

    @property
    def site_id(self) -> str | None:
        return self.river.site_id

    def sites(self) -> pd.DataFrame | None:
        path, sheet = self.river.sites, self.river.sites_sheet
        if path is None:
            if not is_ssn(streams := self.river.streams):
                return None
            return ssn_sites(streams, self.site_id)
        read = partial(read_sites, existing_path(path), sheet=sheet, **self._text_format())
        try:
            return read(site_id=self.site_id)
        except InputError:  # The file may have a row for each visit. Any other fault comes again.
            if not (self.visits and self.site_id):
                raise
            table = read(site_id=False)
            labels = find_column(table.columns, self.site_id, path.name)
            if table[labels].is_unique or table[labels].isna().any():
                raise
            return table.set_index(labels)

    def whole(self, path: Path, sheet: str | None = None) -> pd.DataFrame:
        """A file's rows by label, geometry included."""
        return read_sites(existing_path(path), **self._reading(path, sheet))

    def response(self, sites: pd.DataFrame) -> pd.DataFrame | None:
        tables = self.tables
        columns = tables.columns
        titles = self._response_titles if tables.response else list(sites.columns)
        if columns and self.trials and similar_columns(titles, self.trials):
            columns = [*columns, self.trials]
        return self._table(tables.response, tables.sheet, columns, sites, "--columns")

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

    def field_variables(self, field: Path | list[Path], sites: pd.DataFrame | None) -> list[str]:
        """The picked columns that must come from a field of currents, because no table has them."""
        from flowgraph.sources.currents.files import variable_names

        tables = self.tables
        names = [] if tables.response else _split(tables.columns)
        names += [] if tables.env or self._habitat_is_with_the_response() else _split(tables.env_columns)
        if sites is None:
            return names
        lacking = [name for name in names if not similar_columns(sites.columns, name)]
        return [name for name in lacking if similar_columns(variable_names(field), name)]

    def _habitat_is_with_the_response(self) -> bool:
        return 0 < len(self._habitat_in_response_file()) == len(_split(self.tables.env_columns))

    def _habitat_in_response_file(self) -> list[str]:
        """Those of --env-columns that the response's file has, when they have no file of their own."""
        tables = self.tables
        if tables.env is not None or tables.response is None or not tables.env_columns:
            return []
        return [name for name in _split(tables.env_columns) if similar_columns(self._response_titles, name)]

    @cached_property
    def _response_titles(self) -> list[str]:
        """The columns of the response's file; for a long or turned table, those that it has once it is wide."""
        tables, path = self.tables, self.tables.response
        if path is None:
            return []
        if not (tables.names_from or tables.aggregate or tables.transpose):
            return column_titles(path, tables.sheet, tables.encoding)
        return list(self._measurements(path, tables.sheet, None, None).columns)

    def _table(
        self, path: Path | None, sheet: str | None, columns: list[str] | None, sites: pd.DataFrame, picker: str
    ) -> pd.DataFrame | None:
        names = _split(columns)
        if path is None:
            picked = [find_column(sites.columns, name, "the sites") for name in dict.fromkeys(names)]
            return pd.DataFrame(sites[picked]) if picked else None
        table = self._measurements(path, sheet, names or None, sites.index.unique())
        if names:
            return table
        table = table.drop(columns=self.reserved, errors="ignore")
        is_sites = (
            self.river.sites is not None
            and path.samefile(self.river.sites)
            and bool(similar_columns([sheet], self.river.sites_sheet))
        )
        if picker == "--columns" and self._habitat_is_with_the_response():
            habitat = _split(self.tables.env_columns)
            table = table.drop(columns=[title for name in habitat for title in similar_columns(table.columns, name)])
        coordinates = [title for title in table.columns if is_coordinate(title)] if is_sites else []
        table = table.drop(columns=coordinates)
        if not table.shape[1]:
            raise InputError(f"{path.name} has no column of data beside its labels and places. Is it the right sheet?")
        if is_sites:
            without = f" but {' and '.join(coordinates)}" if coordinates else ""
            warn(f"Every column of the sites{without} is used: {listed(table.columns, 12)}. Pick some with {picker}.")
        return table

    def _measurements(
        self, path: Path, sheet: str | None, columns: list[str] | None, sites: pd.Index | None
    ) -> pd.DataFrame:
        """The flags of long tables are the response's, and the habitat's too if its file has those columns."""
        tables = self.tables
        shaping: dict[str, Any] = {"aggregate": tables.aggregate, "below_limit": tables.below_limit}
        long = {"names_from": tables.names_from or None, "values_from": tables.values_from}
        if (path, sheet) == (tables.response, tables.sheet):
            shaping |= long | {"absent_as_zero": tables.absent_as_zero, "transpose": tables.transpose}
        elif tables.names_from and similar_columns(column_titles(path, sheet, tables.encoding), tables.names_from[0]):
            shaping |= long
        reading = self._reading(path, sheet)
        return read_measurements(path, columns=columns, sites=sites, visits=self.visits, **shaping, **reading)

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
