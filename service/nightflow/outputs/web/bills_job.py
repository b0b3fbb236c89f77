"""Reading an uploaded billing export, in the page's child process."""

from typing import Literal

from pydantic import BaseModel, Field

from nightflow.analysis.bills import read_bills
from nightflow.method.billing import Charge
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions
from nightflow_drivers.messages import Code, as_message, message

MOST_BILLS = 60_000  # that the service itself will hold at once
TOO_MANY = message(
    "bills.too_many",
    "there are over {n:.15g} bills; send a part at a time, or run `nightflow import --bills`",
    n=MOST_BILLS,
)


class BillsQuestion(BaseModel):
    """The options of `nightflow import`, by the same names."""

    name: str = Field("file", max_length=300)
    zone: str | None = Field(None, max_length=300, description="For a file that names none.")
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = Field(None, max_length=40)


class BillsJob(BillsQuestion):
    zones: list[str]


class BillsRead(BaseModel):
    charges: dict[str, dict[str, list[Charge]]]
    notes: list[tuple[str, Code]]


def answer(line: bytes, data: bytes) -> bytes:
    job = BillsJob.model_validate_json(line)
    options = FileOptions(date_order=job.date_order, decimal=job.decimal, encoding=job.encoding)
    file = read_bills(data, job.name, job.zones, options, unnamed=job.zone)
    if sum(len(own) for zone in file.charges.values() for own in zone.values()) > MOST_BILLS:
        raise InputError(TOO_MANY)
    notes = [(str(note), as_message(note).coded) for note in file.notes]
    charges = {zone: {k: list(v) for k, v in own.items()} for zone, own in file.charges.items()}
    return BillsRead.model_construct(charges=charges, notes=notes).model_dump_json().encode()
