"""Configuration of a watched folder."""

from dataclasses import fields
from typing import Self

from pydantic import Field, model_validator

from nightflow_drivers.files.options import DateOrder, Decimal, FileOptions, parse_option
from nightflow_drivers.settings import LocalPath, Settings


class WatchedFolder(Settings):
    """`[folders.NAME]`."""

    path: LocalPath
    """Files put here are imported."""
    settle_s: float = Field(5, gt=0, le=3600)
    """How long a file must stay unchanged before it is read."""
    delete_after_days: float | None = Field(None, gt=0)
    """When a file is deleted, counted from its import. Unset: never."""
    timezone: str | None = None
    """The clock of times without an offset. Unset: each channel's."""
    date_order: DateOrder | None = None
    """The order of day, month and year. A file of one day may not show it."""
    date_language: str | None = None
    """The language of the months' names."""
    decimal: Decimal | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The text's encoding, such as `cp1251`."""
    delimiter: str | None = None
    """What separates the cells."""
    sheet: str | None = None
    """A workbook's sheet."""
    time_column: str | None = None
    """The header of the times."""
    meter_column: str | None = None
    """The header of the column that names each row's meter."""
    value_columns: tuple[str, ...] = ()
    """The headers of the columns to read."""
    missing: tuple[str, ...] = ()
    """Further texts that mean "no value"."""
    skip_bad_rows: bool = False
    """Leave out a row that cannot be read, instead of setting its file aside."""

    @model_validator(mode="after")
    def _has_known_options(self) -> Self:
        self.options()
        return self

    def options(self) -> FileOptions:
        names = {field.name for field in fields(FileOptions)} & type(self).model_fields.keys()
        return FileOptions(**{name: parse_option(name, getattr(self, name)) for name in names})
