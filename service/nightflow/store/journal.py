"""Writing a step into the journal, in the transaction that takes it."""

from uuid import uuid4

from nightflow.alarms.steps import Step, StepNotice
from nightflow.config import Config
from nightflow.store import alarms, outbox
from nightflow.store.binary import Connection
from nightflow_drivers.messages import as_message


def record(connection: Connection, config: Config, step: Step, *, send: bool = True) -> None:
    """Journal a step, and queue it for the targets that ask for its topic. It takes no lock.

    `send` is False for what is no news, such as a step found in imported history.
    """
    zones = step.zones or _zones(config, step)
    alarms.journal_step(connection, step, zones)
    targets = [name for name, it in config.notify.items() if it.wants_step(step.topic, zones)]
    if send and targets:
        notice = StepNotice(str(uuid4()), step, zones, as_message(step.message).coded)
        outbox.add_step(connection, targets, notice)


def _zones(config: Config, step: Step) -> tuple[str, ...]:
    """A zone and a channel may have the same name."""
    is_zone = step.subject in config.zones
    if is_zone and (
        step.topic not in ("exchange", "channel") or step.subject not in config.channels
    ):
        return (step.subject,)
    return tuple(config.channel_zones.get(step.subject, ()))
