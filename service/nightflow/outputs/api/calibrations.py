"""Calibrating a stored zone: a trial, and a record that is in force at once."""

from datetime import date, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ConfigDict, Field
from typing_extensions import TypedDict

from nightflow.compute.stored import data_days, read_zone_hours
from nightflow.method.calibration import Calibration, ZoneData, calibrate
from nightflow.method.settings import MAX_SURVEY_DAYS, Reference, Survey
from nightflow.outputs.api.access import VIEWER, Operator
from nightflow.outputs.api.common import FromDate, ToDate, date_range, find_zone, reply
from nightflow.outputs.api.context import ApiContext, Context
from nightflow.outputs.api.records import Id, find_record, save, zone_subject
from nightflow.store import calibrations, records
from nightflow.store.records import Record
from nightflow_drivers import InputError
from nightflow_drivers.messages import at, code_of, message

_MOST_DAYS, _USUAL_DAYS = 1000, 90
_MOST_BUILDINGS = 50
_LEAK = "The leak that a survey found in those days."
router = APIRouter(prefix="/api/v1/zones")


class NewCalibration(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    first: date | None = Field(None, alias="from")
    last: date | None = Field(None, alias="to", description="Included.")
    leak_m3h: float | None = Field(None, ge=0, le=1e9, description=_LEAK)
    doubt_m3h: float | None = Field(None, ge=0, le=1e9, description="Its uncertainty, ± at 90%.")


SurveyDocument = TypedDict("SurveyDocument", {"from": date, "to": date, "leak_m3h": float})


class CalibrationDocument(TypedDict):
    """A reference of the configuration file has no id, route or author."""

    id: int | None
    route: str | None
    valid_from: date
    k_reference: float
    doubt: float | None
    upper_bound: bool
    survey: SurveyDocument | None
    author: str | None


class Calibrations(TypedDict):
    calibrations: list[CalibrationDocument]


@router.get(
    "/{name}/calibration", response_model=Calibration, dependencies=[VIEWER], tags=["zones"]
)
def try_calibration(
    context: Context,
    name: str,
    first: FromDate = None,
    last: ToDate = None,
    leak_m3h: Annotated[float | None, Query(ge=0, le=1e9, description=_LEAK)] = None,
) -> Response:
    """The reference that these days give, with its lines for the configuration. Changes nothing.

    Without a surveyed leak, it comes from the buildings below the zone, or is an upper bound.
    """
    asked = NewCalibration.model_validate({"from": first, "to": last, "leak_m3h": leak_m3h})
    found = _find(context, find_zone(context.config, name), asked, _survey(asked))
    return reply({**found, "explanation_codes": [*map(code_of, found["explanation"])]})


@router.post("/{name}/calibrations", status_code=201, tags=["records"])
def add_calibration(
    context: Context, name: str, body: NewCalibration, caller: Operator
) -> CalibrationDocument:
    """Find the reference as `GET .../calibration` does, and put it in force."""
    zone, survey = zone_subject(context, name), _survey(body)
    found = calibrations.Calibration.found(_find(context, zone.name, body, survey), survey)
    with context.database.transaction() as connection:
        record = calibrations.save(connection, zone, found, caller.name, context.clock.now_s())
    context.wake_worker()
    return _saved(record)


@router.get("/{name}/calibrations", dependencies=[VIEWER], tags=["records"])
def list_calibrations(context: Context, name: str) -> Calibrations:
    zone = zone_subject(context, name)
    with context.database.connect() as connection:
        stored = records.of_zones(connection, [zone.id], calibrations.KIND)[zone.id]
    found = [*map(_configured, context.config.zones[zone.name].references), *map(_saved, stored)]
    return {"calibrations": sorted(found, key=lambda each: each["valid_from"])}


@router.delete("/{name}/calibrations/{id}", status_code=204, tags=["records"])
def remove_calibration(context: Context, name: str, id: Id, caller: Operator) -> None:
    zone = zone_subject(context, name)
    record = find_record(context, zone, calibrations.KIND, id)
    save(context, zone, records.removed(record, caller.name, context.clock.now_s()))


def _survey(asked: NewCalibration) -> Survey | None:
    if asked.leak_m3h is None:
        return None
    if asked.first is None or asked.last is None:
        raise InputError('a surveyed leak needs its days: give "from" and "to"')
    first, last = date_range(asked.first, asked.last)
    if not 0 <= (last - first).days < MAX_SURVEY_DAYS:
        cause = message("calibration.survey_too_long", "a survey lasts at most {n:.15g} days")
        raise InputError(cause.format(n=MAX_SURVEY_DAYS))
    return Survey.model_validate({**asked.model_dump(by_alias=True), "from": first, "to": last})


def _find(
    context: ApiContext, name: str, asked: NewCalibration, survey: Survey | None
) -> Calibration:
    config = context.config
    start, end = date_range(asked.first, asked.last)
    with context.database.connect() as connection:
        extent = data_days(connection, context.catalog, [name]).get(name, (date.max, date.min))
    end = min(end, extent[1])
    if start <= end:
        reach = timedelta(days=(_MOST_DAYS if asked.first else _USUAL_DAYS) - 1)
        start = max(start, extent[0], end - reach)
    if start > end:
        raise InputError(
            at(f"zones.{name}", message("api.no_readings", "has no readings in this period"))
        )
    below = [] if survey else [z for z, zone in config.zones.items() if zone.parent == name]
    if len(below) > _MOST_BUILDINGS:
        raise InputError(f"zones.{name}: has too many buildings; run `nightflow calibrate`")
    data = {
        zone: ZoneData(
            config.zones[zone].model_copy(update={"survey": ()}),
            read_zone_hours(context.database, context.catalog, zone, start, end),
            config.zones[zone].pressure is not None,
        )
        for zone in (name, *below)
    }
    return calibrate(data, [name], survey=survey)[0]


def _configured(reference: Reference) -> CalibrationDocument:
    return {
        "id": None,
        "route": None,
        "valid_from": reference.first,
        "k_reference": reference.k_reference,
        "doubt": None if reference.upper_bound else reference.doubt,
        "upper_bound": reference.upper_bound,
        "survey": None,
        "author": None,
    }


def _saved(record: Record) -> CalibrationDocument:
    route, reference, survey = calibrations.Calibration.of(record)
    document = _configured(reference)
    document["id"], document["route"], document["author"] = record.id, route, record.author
    if survey:
        document["survey"] = {"from": survey.first, "to": survey.last, "leak_m3h": survey.leak_m3h}
    return document
