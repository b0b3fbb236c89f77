"""Billed use, which calibrates the zones."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter
from starlette.concurrency import run_in_threadpool
from typing_extensions import TypedDict

from nightflow.analysis.bills import BillFile, Entry, check_period, gather
from nightflow.ingest.bills import import_bills, remove_bills, supply_m3
from nightflow.method.billing import Charge, common_days
from nightflow.outputs.api.access import VIEWER, Operator
from nightflow.outputs.api.common import Comment, FromDate, ToDate, date_range, find_zone, reply
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.guard import UPLOADS
from nightflow.outputs.api.json_rows import list_body, read_rows
from nightflow.outputs.api.records import Id, find_record, zone_subject
from nightflow.outputs.web.bills_job import BillsJob, BillsQuestion, BillsRead
from nightflow.outputs.web.job_requests import run_job
from nightflow.series.calendar import local_iso
from nightflow.store import bills, records
from nightflow_drivers import InputError
from nightflow_drivers.files import Row
from nightflow_drivers.messages import Code, as_message, at, joined, with_code

_MOST_POSTED = 20_000
router = APIRouter(prefix="/api/v1", tags=["records"])


class NewBill(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    zone: Comment
    first: date = Field(alias="from")
    last: date = Field(alias="to", description="Included.")
    volume_m3: float = Field(ge=-1e12, le=1e12, description="Negative for a credit.")
    customer: Comment = Field("", max_length=200, description="Unless it is the whole zone's.")


class BillsImported(TypedDict):
    """Counts of the zones' periods."""

    new: int
    corrected: int
    unchanged: int
    refused: int
    notes: list[str]
    note_codes: list[Code]


BillDocument = TypedDict(
    "BillDocument",
    {
        "id": int,
        "zone": str,
        "from": date,
        "to": date,
        "volume_m3": float,  # net of credits
        "credit_m3": float,
        "supplied_m3": float | None,
        "author": str,
        "saved_at": str,
    },
)


class Bills(TypedDict):
    bills: list[BillDocument]


_ROW = TypeAdapter(NewBill)


@router.post("/bills", openapi_extra=list_body(_ROW, maxItems=_MOST_POSTED))
async def add_bills(request: Request, context: Context, caller: Operator) -> BillsImported:
    """Store bills. A repeat changes nothing, and a bill for the same days replaces the old one.

    The notes name what was left out: unknown zones, and bills above the supply. If that is all of
    them, the request is refused.
    """
    return await run_in_threadpool(_store_posted, context, await request.body(), caller.name)


def _store_posted(context: ApiContext, body: bytes, author: str) -> BillsImported:
    entries = []
    for number, bill in enumerate(read_rows(body, _ROW, _MOST_POSTED), 1):
        try:
            check_period(bill.first, bill.last)
        except InputError as error:
            raise InputError(at(f"bills[{number - 1}]", error.args[0])) from None
        row = Row(number, [repr(bill.volume_m3)])
        period = bill.first, bill.last
        entries.append(Entry(bill.zone, bill.customer, period, bill.volume_m3, False, row))
    return _store(context, gather(entries, "bills", list(context.config.zones)), author)


@router.post(UPLOADS.removeprefix(router.prefix) + "bills", response_model=BillsImported)
async def upload_bills(
    request: Request,
    context: Context,
    question: Annotated[BillsQuestion, Query()],
    caller: Operator,
) -> Response:
    """Store the bills of an export, sent as the body: CSV, TSV or XLSX."""
    if question.zone:
        find_zone(context.config, question.zone)
    job = BillsJob(**vars(question), zones=list(context.config.zones))
    line = job.model_dump_json().encode()
    answer = await run_job(request, "bills", line, request.stream())
    if answer.status_code != 200:
        return answer

    def store() -> Response:
        read = BillsRead.model_validate_json(bytes(answer.body))
        file = BillFile({**read.charges}, [with_code(*note) for note in read.notes])
        return reply(_store(context, file, caller.name))

    return await run_in_threadpool(store)


def _store(context: ApiContext, file: BillFile, author: str) -> BillsImported:
    with context.database.transaction() as connection:
        done = import_bills(connection, context.catalog, file, author, context.clock.now_s())
    if done.is_all_refused:
        raise InputError(joined(*done.notes, code="lines"))
    context.wake_worker()
    return {
        "new": done.new,
        "corrected": done.corrected,
        "unchanged": done.unchanged,
        "refused": done.refused,
        "notes": done.notes,
        "note_codes": [as_message(note).coded for note in done.notes],
    }


@router.get("/zones/{name}/bills", dependencies=[VIEWER])
def list_bills(context: Context, name: str) -> Bills:
    """The zone's bills, oldest first. Customers' bills are listed as their sums."""
    zone = zone_subject(context, name)
    timezone = context.config.zone_timezone(zone.name)
    with context.database.connect() as connection:
        stored = records.of_zones(connection, [zone.id], bills.KIND)[zone.id]
        daily_m3 = bills.daily_supply_m3(connection, zone.id) if stored else {}
    return {
        "bills": [
            {
                "id": record.id,
                "zone": zone.name,
                "from": (charge := bills.charge_of(record)).first,
                "to": charge.last,
                "volume_m3": round(charge.net_m3, 6),
                "credit_m3": charge.credit_m3,
                "supplied_m3": supply_m3(daily_m3, charge),
                "author": record.author,
                "saved_at": local_iso(round(record.time_s), timezone),
            }
            for record in sorted(stored, key=lambda record: record.key)
        ]
    }


@router.delete("/zones/{name}/bills/{id}", status_code=204)
def remove_bill(context: Context, name: str, id: Id, caller: Operator) -> None:
    zone = zone_subject(context, name)
    record = find_record(context, zone, bills.KIND, id)
    with context.database.transaction() as connection:
        remove_bills(connection, zone, [record], caller.name, context.clock.now_s())
    context.wake_worker()


@router.delete("/zones/{name}/bills", status_code=204)
def remove_bills_between(
    context: Context, name: str, caller: Operator, first: FromDate = None, last: ToDate = None
) -> None:
    """Remove the bills that lie within these days, such as those of a wrong file."""
    if first is None or last is None:
        raise InputError('give the days whose bills are to go, as "from" and "to"')
    zone, period = zone_subject(context, name), Charge(*date_range(first, last), None)
    with context.database.transaction() as connection:
        stored = records.of_zones(connection, [zone.id], bills.KIND)[zone.id]
        gone = [r for r in stored if common_days(c := bills.charge_of(r), period) == c.days]
        remove_bills(connection, zone, gone, caller.name, context.clock.now_s())
    context.wake_worker()
