"""Forwarding to a centre, and receiving there."""

import threading
from collections.abc import Callable
from functools import partial

from nightflow.compute.active import ActiveConfig
from nightflow.parts import Part
from nightflow.status.health import Health
from nightflow.store import forward
from nightflow.store.database import Database
from nightflow.store.spool import Spool
from nightflow_drivers import Clock


def parts(
    active: ActiveConfig,
    database: Database,
    health: Health,
    spool: Spool,
    clock: Clock,
    on_stored: Callable[[int], None],
) -> dict[str, Part]:
    config = active.config
    if config.forward:
        from nightflow.fleet import gateway
        from nightflow.fleet.outbox import Outbox

        outbox = partial(Outbox, active, database, spool, clock, on_stored, config.forward)
        forwarder = gateway.Forwarder(config, config.forward, health, outbox)
        return {gateway.LINK: forwarder.run, "forward.queue": forwarder.keep_bounded}
    found: dict[str, Part] = {"forward.off": partial(_end_forwarding, database)}
    if config.centre:
        from nightflow.fleet import centre

        found[centre.LINK] = partial(
            centre.receive, active, database, health, clock, on_stored, config.centre
        )
        found["centre.watch"] = partial(centre.watch, config, database, health, clock)
    return found


def _end_forwarding(database: Database, stop: threading.Event) -> None:
    while database.error:
        if stop.wait(0.1):
            return
    with database.transaction() as connection:
        forward.end(connection)
