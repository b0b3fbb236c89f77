"""Forwarding to a centre, and receiving there."""

import threading
from functools import partial

from nightflow.runtime.station import Part, Station
from nightflow.store import forward


def parts(station: Station) -> dict[str, Part]:
    config = station.config
    if config.forward:
        from nightflow.fleet import gateway

        forwarder = gateway.Forwarder(station, config.forward)
        return {gateway.LINK: forwarder.run, "forward.queue": forwarder.keep_bounded}
    found: dict[str, Part] = {"forward.off": partial(_end_forwarding, station)}
    if config.centre:
        from nightflow.fleet import centre

        found[centre.LINK] = partial(centre.receive, station, config.centre)
        found["centre.watch"] = partial(centre.watch, station)
    return found


def _end_forwarding(station: Station, stop: threading.Event) -> None:
    while station.database.error:
        if stop.wait(0.1):
            return
    with station.database.transaction() as connection:
        forward.end(connection)
