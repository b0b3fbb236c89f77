"""What known devices and servers put in their payloads."""

import re
from typing import Any
from zoneinfo import ZoneInfo

from nightflow_drivers.mqtt.settings import MqttSource

_DEFAULTS: dict[str | None, dict[str, Any]] = {
    # Both servers write protobuf's JSON, which leaves out a frame counter of 0.
    "chirpstack": {"time": "time", "frame": "fCnt"},
    "things-stack": {"time": "received_at", "frame": "uplink_message.f_cnt"},
    "tasmota": {"value": "COUNTER.C1", "time": "Time"},
    "wmbusmeters": {"value": "total_m3", "time": "timestamp", "timezone": ZoneInfo("UTC")},
    "waterius": {"value": "ch0", "time": "timestamp"},
}
_WIRENBOARD_CONTROL = re.compile(r"/devices/[^/#+]+/controls/[^/#+]+")


def with_preset(source: MqttSource) -> MqttSource:
    """`source`, with the keys that it leaves out taken from its preset."""
    defaults = _DEFAULTS.get(source.preset, {})
    if source.preset == "waterius" and re.search(r"/ch[0-9]$", source.topic):
        return source  # one bare value a topic
    return source.model_copy(update={k: v for k, v in defaults.items() if not getattr(source, k)})


def error_topics(source: MqttSource) -> list[str]:
    """Where Wiren Board says that a control, or its whole device, cannot be read."""
    if _WIRENBOARD_CONTROL.fullmatch(source.topic):
        return [f"{source.topic}/meta/error", f"{source.topic.rsplit('/', 2)[0]}/meta/error"]
    if source.preset == "wirenboard" and not source.topic.endswith("#"):
        return [f"{source.topic}/meta/error"]
    return []


def reports_by_exception(source: MqttSource) -> bool:
    return source.is_sparkplug or bool(error_topics(source))


def stamps_sending(source: MqttSource) -> bool:
    """Whether a message's time is that of its sending, and not of some earlier measurement."""
    return source.is_sparkplug or (source.preset in ("tasmota", "waterius") and not source.time)


def is_offline(status: bytes) -> bool:
    return status.strip(b'" \r\n\0').lower() in (b"offline", b"0", b"false", b"connection lost")


def slow_period_note(source: MqttSource, document: Any) -> str | None:
    """Waterius tells its reporting period, which is a day as it leaves the factory."""
    if source.preset != "waterius" or type(document) is not dict:
        return None
    period_min = document.get("period_min")
    if type(period_min) is not int or period_min <= 90:
        return None
    return (
        f"it reports every {period_min} minutes, which gives totals but no night coefficient K; "
        "set its period to 60 minutes or less"
    )


def is_read_error(flags: bytes) -> bool:
    """Wiren Board's flags: r, reading failed; w, writing failed; p, a poll came late."""
    return bool(flags.strip(b"wp \r\n"))


def is_lorawan(source: MqttSource) -> bool:
    by_path = (source.value or "").startswith(("object.", "uplink_message."))
    return by_path or source.preset in ("chirpstack", "things-stack")


def is_other_event(document: Any) -> bool:
    """The Things Stack's joins, acknowledgements and the like, which a wildcard lets in."""
    return (
        type(document) is dict and "end_device_ids" in document and "uplink_message" not in document
    )


def lorawan_frame(document: Any) -> Any:
    """The frame counter of a LoRaWAN uplink, under any of its usual names."""
    if type(document) is not dict:
        return None
    if type(uplink := document.get("uplink_message")) is dict:
        return uplink.get("f_cnt", 0)
    for key in ("fCnt", "f_cnt", "fcnt"):
        if key in document:
            return document[key]
    return 0 if "deviceInfo" in document else None


def lorawan_port(document: Any) -> int | None:
    if type(document) is not dict:
        return None
    uplink = document.get("uplink_message")
    port = uplink.get("f_port") if type(uplink) is dict else document.get("fPort")
    return port if type(port) is int and 0 <= port < 256 else None


def is_empty_uplink(document: Any) -> bool:
    """An uplink of MAC commands alone, which many decoders turn into a count of 0."""
    if type(document) is not dict:
        return False
    if type(uplink := document.get("uplink_message")) is dict:
        return not uplink.get("frm_payload") or uplink.get("f_port") == 0
    if "deviceInfo" in document or ("fCnt" in document and "object" in document):
        return not document.get("data") or document.get("fPort") == 0
    return False
