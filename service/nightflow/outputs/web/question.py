"""What the page may say about an uploaded file."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from nightflow.language import Language

MOST_ZONES = 100
_Text = Annotated[str, Field(max_length=300)]


class Question(BaseModel):
    """The options of `nightflow analyse`, by the same names."""

    model_config = ConfigDict(allow_inf_nan=False)

    name: _Text = "file"
    timezone: _Text | None = None
    unit: _Text | None = None
    kind: Literal["counter", "volume", "flow"] | None = None
    stamps: Literal["start", "end"] | None = None
    on_change: bool = False
    pressure: list[Annotated[str, Field(max_length=601)]] = Field([], max_length=MOST_ZONES)
    pressure_unit: _Text | None = None
    k_reference: float | None = Field(None, ge=0, lt=1)
    zone: list[_Text] = Field([], max_length=MOST_ZONES)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: _Text | None = None
    delimiter: _Text | None = None
    date_language: _Text | None = None
    missing: _Text | None = None
    sheet: _Text | None = None
    time_column: _Text | None = None
    meter_column: _Text | None = None
    value_column: list[_Text] = Field([], max_length=MOST_ZONES)
    skip_bad_rows: bool = False
    first: date = date.min
    last: date = date.max
    lang: Language = "en"
