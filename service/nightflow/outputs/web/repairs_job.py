"""Reading an uploaded repair log, in the page's child process."""

from typing import Literal

from pydantic import BaseModel, Field

from nightflow.analysis.repair_log import Entry, read_repair_log
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions
from nightflow_drivers.messages import Code, as_message, message

_MOST_REPAIRS = 500  # each is measured before the reply
_TOO_MANY = message(
    "repairs.too_many",
    "there are over {n:.15g} repairs; send a part at a time, or run `nightflow repairs`",
    n=_MOST_REPAIRS,
)


class RepairsQuestion(BaseModel):
    """The options of `nightflow repairs`, by the same names."""

    name: str = Field("file", max_length=300)
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = Field(None, max_length=40)
    sheet: str | None = Field(None, max_length=300)
    time_column: str | None = Field(None, max_length=300)


class RepairsRead(BaseModel):
    entries: list[Entry]
    notes: list[tuple[str, Code]]


def answer(line: bytes, data: bytes) -> bytes:
    asked = RepairsQuestion.model_validate_json(line)
    log = read_repair_log(data, asked.name, FileOptions(**asked.model_dump(exclude={"name"})))
    if len(log.entries) > _MOST_REPAIRS:
        raise InputError(_TOO_MANY)
    notes = [(str(note), as_message(note).coded) for note in log.notes]
    return RepairsRead(entries=log.entries, notes=notes).model_dump_json().encode()
