"""One attempt to deliver one notice."""

from collections.abc import Callable
from functools import partial
from uuid import uuid4

from pydantic_core import to_json

from nightflow.alarms.steps import StepNotice
from nightflow.alarms.types import Alarm, Notice
from nightflow.config import Config
from nightflow.config.notify import Target
from nightflow.outputs.notify import wording
from nightflow.outputs.notify.document import alarm_document, step_document, timezone_of
from nightflow.series.calendar import local_iso

Send = Callable[[Notice | StepNotice, float], None]
"""Takes the time of sending too. Raises `Undelivered`."""


def senders(config: Config) -> dict[str, Send]:
    """Raises `InputError` if a target could never work. It connects to nothing."""
    found: dict[str, Send] = {}
    if not config.notify:
        return found
    from nightflow.outputs.notify import apprise_process
    from nightflow.outputs.notify.webhook import Webhook

    def post(hook: Webhook, target: Target, notice: Notice | StepNotice, now_s: float) -> None:
        hook.post(notice.id, _body(config, target, notice), now_s)

    def hand_over(url: str, target: Target, notice: Notice | StepNotice, now_s: float) -> None:
        title, text = wording.words(config, notice, target.language)
        apprise_process.send(url, title, text, _tone(notice), target.timeout_s)

    urls = {name: t.apprise.get_secret_value() for name, t in config.notify.items() if t.apprise}
    apprise_process.check(urls)
    for name, target in config.notify.items():
        if name in urls:
            found[name] = partial(hand_over, urls[name], target)
        else:
            found[name] = partial(post, Webhook(name, target), target)
    return found


def trial(now_s: float) -> Notice:
    """A notice of the usual shape that stands for no alarm."""
    alarm = Alarm(
        0, "link_down", None, "test", "warning", "normal", False, True, wording.TEST, now_s, now_s
    )
    return Notice(str(uuid4()), "test", now_s, alarm)


def _body(config: Config, target: Target, notice: Notice | StepNotice) -> bytes:
    title, text = wording.words(config, notice, target.language)
    data: object
    if isinstance(notice, StepNotice):
        kind, time_s = f"{notice.step.topic}.{notice.step.action}", notice.step.time_s
        data = step = step_document(notice)
        zone = step["zone"]
    else:
        kind, time_s, zone = f"alarm.{notice.event}", notice.time_s, notice.alarm.zone
        data = alarm_document(config, notice.alarm)
    return to_json(
        {
            "id": notice.id,
            "type": kind,
            "timestamp": local_iso(time_s, timezone_of(config, zone)),
            "title": title,
            "text": text,
            "data": data,
        },
        inf_nan_mode="null",
    )


def _tone(notice: Notice | StepNotice) -> str:
    if isinstance(notice, StepNotice):
        return "info"
    if notice.event in ("cleared", "test"):
        return "success" if notice.event == "cleared" else "info"
    return "failure" if notice.alarm.severity == "critical" else "warning"
