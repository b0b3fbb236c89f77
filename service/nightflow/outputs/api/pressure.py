"""The leak exponent, and what a lower head saves."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query, Response

from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.common import find_zone, reply
from nightflow.outputs.api.context import Context
from nightflow.outputs.pressure import PressureDocument, Question, pressure_document

router = APIRouter(prefix="/api/v1/zones", tags=["zones"], dependencies=[VIEWER])


@router.get("/{name}/pressure", response_model=PressureDocument)
def get_pressure(
    context: Context,
    name: str,
    lower_m: Annotated[float, Query(description="By how much the head would be lowered.")] = 10,
    test_night: Annotated[date | None, Query(description="The date of a step test.")] = None,
    step: Annotated[
        list[str] | None,
        Query(description="HEAD:FLOW of a step test, in m and m³/h; repeated, the usual first."),
    ] = None,
    night_use_m3h: Annotated[float | None, Query(description="In place of a calibration.")] = None,
) -> Response:
    """What a lower head would save, and what each past change of head did. Nothing is stored."""
    name = find_zone(context.config, name)
    asked = Question(lower_m, test_night, step or (), night_use_m3h)
    return reply(pressure_document(context.database, context.catalog, name, asked))
