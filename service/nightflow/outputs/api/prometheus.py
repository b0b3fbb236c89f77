"""The route that Prometheus scrapes."""

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from nightflow.outputs.api.access import VIEWER
from nightflow.outputs.api.context import Context

router = APIRouter()


@router.get("/metrics", tags=["system"], dependencies=[VIEWER], response_class=PlainTextResponse)
def metrics(context: Context) -> Response:
    """Zones, alarms, devices and the service, for Prometheus."""
    from nightflow.outputs.metrics import exposition

    return Response(
        exposition(context.snapshots, context.is_ready(), context.clock.now_s()),
        media_type="text/plain; version=0.0.4",
    )
