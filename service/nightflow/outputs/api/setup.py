"""The page's set-up screen. These routes serve the page alone, and change with it."""

import logging
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from nightflow.alarms.steps import Step
from nightflow.outputs.api.access import ADMIN, Caller
from nightflow.outputs.api.common import reply, unknown_name
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.guard import UPLOADS
from nightflow.outputs.notify.errors import Undelivered
from nightflow.outputs.notify.targets import senders, trial
from nightflow.outputs.setup import keys
from nightflow.outputs.setup.file import ConfigFile, Draft, Stale
from nightflow.outputs.setup.trying import Display, read_once
from nightflow.outputs.web.job_requests import run_job
from nightflow.store import journal
from nightflow.store.errors import Unavailable
from nightflow_drivers import InputError
from nightflow_drivers.messages import code_of, message
from nightflow_drivers.modbus.profile import built_in_profiles
from nightflow_drivers.modbus.types import ORDERS, TYPES

router = APIRouter(dependencies=[ADMIN], include_in_schema=False)
_SETUP = "/api/v1/setup"
_JOURNAL_LINES = 200
_NO_FILE = message("setup.no_file", "This service was not started from a file that it can edit.")
_CHANGED = message("setup.changed", "The configuration was changed")
_UNDONE = message("setup.undone", "The last change of the configuration was undone")
_NOT_SENT = message("setup.not_sent", "the notice was not delivered: {cause}")
_log = logging.getLogger(__name__)


def _file(context: Context) -> ConfigFile:
    if context.config_file is None:
        raise InputError(_NO_FILE)
    return context.config_file


File = Annotated[ConfigFile, Depends(_file)]


class Proposal(BaseModel, extra="forbid"):
    version: str
    changes: Annotated[list[keys.Change], Field(max_length=1000)] | None  # None: undo


class Reading(Proposal):
    channel: str
    display: Display | None = None


class Notice(BaseModel):
    target: str


@router.get(_SETUP)
def get_setup(context: Context) -> Response:
    if (file := context.config_file) is None:
        return reply({"read_only": _NO_FILE, "read_only_code": code_of(_NO_FILE), "tables": None})
    content, read_only = file.read(), file.why_read_only()
    data = file.parse(content)
    tables = {
        table: [_entry(table, *entry) for entry in keys.entries(data, table).items()]
        for table in keys.EDITABLE
    }
    return reply(
        {
            "path": str(file.path),
            "version": file.version(content),
            "read_only": read_only,
            "read_only_code": code_of(read_only),
            "can_undo": file.previous(content) is not None,
            "tables": tables,
            "choices": {"types": [*TYPES], "orders": [*ORDERS], "profiles": built_in_profiles()},
        }
    )


@router.post(f"{_SETUP}/difference")
def preview(file: File, proposal: Proposal) -> Response:
    return reply({"difference": _draft(file, proposal).difference})


@router.post(_SETUP)
def save(
    context: Context, file: File, proposal: Proposal, caller: Annotated[Caller, ADMIN]
) -> Response:
    if (draft := _draft(file, proposal)).difference:
        with context.database.connect() as connection:
            connection.execute("SELECT")  # no change without a journal to hold it
        try:
            file.save(draft)
        except Stale as error:
            raise HTTPException(409, error.args[0]) from None
        _journal(context, draft, caller, is_undo=proposal.changes is None)
    return reply({"difference": draft.difference})


@router.post(f"{_SETUP}/reading")
def read_meter(file: File, asked: Reading) -> Response:
    return reply(read_once(_draft(file, asked).config, asked.channel, asked.display, file.controls))


@router.post(f"{_SETUP}/notice", status_code=204)
def send_test_notice(context: Context, asked: Notice) -> None:
    config, now_s = context.config, context.clock.now_s()
    if asked.target not in config.notify:
        raise HTTPException(404, unknown_name(asked.target, config.notify, "target"))
    try:
        senders(config)[asked.target](trial(now_s), now_s)
    except Undelivered as error:
        raise InputError(_NOT_SENT.format(cause=str(error))) from None


@router.post(f"{UPLOADS}zones")
async def read_sheet(
    request: Request, name: Annotated[str, Query(max_length=300)] = "file"
) -> Response:
    """The changes that a spreadsheet of zones asks for. Nothing is saved."""
    return await run_job(request, "zones", bytes(reply({"name": name}).body), request.stream())


def _entry(table: str, name: str, values: keys.Data) -> keys.Data:
    shown = {key: value for key, value in values.items() if keys.is_shown(table, key)}
    return {"name": name, "values": shown, "hidden": [key for key in values if key not in shown]}


def _draft(file: ConfigFile, proposal: Proposal) -> Draft:
    try:
        return file.draft(proposal.version, proposal.changes)
    except Stale as error:
        raise HTTPException(409, error.args[0]) from None


def _journal(context: ApiContext, draft: Draft, caller: Caller, is_undo: bool) -> None:
    lines = draft.difference[:_JOURNAL_LINES] + ["…"] * (len(draft.difference) > _JOURNAL_LINES)
    said, comment = _UNDONE if is_undo else _CHANGED, "\n".join(lines)
    now_s = context.clock.now_s()
    step = Step("system", "configured", now_s, "configuration", said, caller.name, comment)
    _log.info("%s by %s", said, caller.name)
    try:
        with context.database.transaction() as connection:
            journal.record(connection, draft.config, step)
    except Unavailable as error:
        _log.error("this change is in force, but not in the journal (%s):\n%s", error, comment)
