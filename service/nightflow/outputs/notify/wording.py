"""A notice in words: which zone, how much, since when and how sure."""

from datetime import datetime

from nightflow.alarms.steps import StepNotice
from nightflow.alarms.types import Notice
from nightflow.config import Config
from nightflow.outputs.notify.document import timezone_of
from nightflow_drivers.messages import message, with_code

TEST = message("notice.test", "This is a test: notices reach you. Nothing is wrong.")
_NAMES = {
    "leak_threshold": message("notice.leak_threshold", "leak over its limit"),
    "leak_rise": message("notice.leak_rise", "the leak has risen"),
    "burst": message("notice.burst", "burst"),
    "pressure_high": message("notice.pressure_high", "high pressure"),
    "pressure_low": message("notice.pressure_low", "low pressure"),
    "channel_silent": message("notice.channel_silent", "no readings"),
    "channel_fault": message("notice.channel_fault", "cannot be read"),
    "no_estimate": message("notice.no_estimate", "no leak estimate"),
    "link_down": message("notice.link_down", "not working"),
    "spool_filling": message("notice.spool_filling", "filling up"),
    "disk_filling": message("notice.disk_filling", "filling up"),
    "readings_dropped": message("notice.readings_dropped", "readings lost"),
    "meter_fault": message("notice.meter_fault", "the flow cannot be believed"),
    "pressure_fault": message("notice.pressure_fault", "the pressure cannot be believed"),
    "clock_shift": message("notice.clock_shift", "the clock seems wrong"),
    "service_fault": message("notice.service_fault", "the service needs attention"),
    "warning": message("notice.warning", "Warning"),
    "critical": message("notice.critical", "Critical"),
    "repeated": message("notice.repeated", "Critical, not acknowledged"),
    "cleared": message("notice.cleared", "Back to normal"),
}
_MOST_ZONES = 10


def words(config: Config, notice: Notice | StepNotice, language: str) -> tuple[str, str]:
    """The title and the text."""
    from nightflow.language.translator import Translator

    translator = Translator(language)
    t, said = translator.t, translator.said
    if isinstance(notice, StepNotice):
        step = notice.step
        text = said(with_code(step.message, notice.message_code))
        remark = ": ".join(part for part in (step.author, step.comment) if part)
        return f"{_zone(config, step.subject)}: {text}", f"{text}\n{remark}".strip()
    alarm, event = notice.alarm, notice.event
    if event == "test":
        return t("Test notice from nightflow"), said(TEST)
    text = said(alarm.coded_message)
    lines = [
        t("This alarm is over. It said: {text}", text=text) if event == "cleared" else text,
        "",
    ]
    if alarm.zones:
        names = ", ".join(_zone(config, name) for name in alarm.zones[:_MOST_ZONES])
        if (more := len(alarm.zones) - _MOST_ZONES) > 0:
            names = t("{names} and {n} more", names=names, n=more)
        is_one = len(alarm.zones) == 1
        lines.append(t("Zone: {name}", name=names) if is_one else t("Zones: {names}", names=names))
    timezone = timezone_of(config, alarm.zone)

    def local(time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, timezone):%Y-%m-%d %H:%M} ({timezone})"

    if alarm.figures.since_s is not None:
        lines.append(t("Since: {time}", time=local(alarm.figures.since_s)))
    lines.append(t("Raised: {time}", time=local(alarm.raised_at_s)))
    if event == "cleared":
        lines.append(t("Over: {time}", time=local(alarm.changed_at_s)))
    lines.append(t("Alarm {alarm}, notice {notice}", alarm=str(alarm.id), notice=notice.id))
    lead = said(_NAMES[event if event in ("cleared", "repeated") else alarm.severity])
    subject = _zone(config, alarm.subject) if alarm.subject == alarm.zone else alarm.subject
    if alarm.figures.instrument:
        subject += f", {alarm.figures.instrument}"
    return f"{lead}: {subject}: {said(_NAMES[alarm.kind])}", "\n".join(lines)


def _zone(config: Config, name: str) -> str:
    label = " ".join(config.zones[name].label.split()) if name in config.zones else ""
    return f"{label} ({name})" if label and label != name else name
