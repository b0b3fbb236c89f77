"""Follows edge nodes' births, deaths and aliases, and picks out the channels' metrics."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from nightflow_drivers.clock import Clock
from nightflow_drivers.errors import InputError
from nightflow_drivers.mqtt.message import MAX_PAYLOAD_BYTES, Message
from nightflow_drivers.mqtt.payloads import BadValue, Reject, Sample, epoch_s, number
from nightflow_drivers.sparkplug import payload as spb
from nightflow_drivers.sparkplug.payload import DataType, Metric, Payload

_REBIRTH_PAUSE_S = 5.0  # a birth can be large, and the node needs time to send it
_MAX_NODES = 4096
_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")
_MISSED = "a Sparkplug message was missed; waiting for a birth"

Found = dict[str, list[Sample | Reject]]


@dataclass
class _Birth:
    names: dict[int, str] = field(default_factory=dict)
    datatypes: dict[str, int] = field(default_factory=dict)


@dataclass
class _Node:
    births: dict[str, _Birth] = field(default_factory=dict)  # by device; "" is the node itself
    bd_seq: spb.Value = None
    seq: int | None = None
    requested_s: float | None = None


class Host:
    """`metrics` gives each channel's topic and metric name."""

    def __init__(self, metrics: Mapping[str, tuple[str, str]], clock: Clock) -> None:
        self._clock = clock
        self._wanted: dict[tuple[str, str], list[tuple[str, str, str]]] = {}
        for channel, (topic, name) in metrics.items():
            _, group, _, node, *device = topic.split("/")
            self._wanted.setdefault((group, node), []).append(("".join(device), name, channel))
        # All of a node's messages share one sequence, so a gap shows only if we get them all.
        self.filters = [f"{spb.NAMESPACE}/{group}/+/{node}/#" for group, node in self._wanted]
        self._nodes: dict[tuple[str, str], _Node] = {}
        self._publish: Callable[[str, bytes], object] | None = None

    def connected(self, publish: Callable[[str, bytes], object] | None) -> None:
        """Births travel at QoS 0, so one may have changed the aliases while disconnected."""
        self._nodes.clear()
        self._publish = publish

    def ask_for_births(self) -> None:
        """Nodes report only changes, so a steady value is known from a birth alone."""
        for key in self._wanted:
            if "+" not in key and key not in self._nodes:
                self._send_rebirth(key)

    def receive(self, message: Message) -> Found:
        levels = message.topic.split("/")
        if len(levels) not in (4, 5) or levels[2] not in _KINDS:
            return {}
        _, group, kind, node_id = levels[:4]
        key, device = (group, node_id), "".join(levels[4:])
        keys = {key, (group, "+"), ("+", node_id), ("+", "+")}
        of_node = [metric for each in keys for metric in self._wanted.get(each, ())]
        wanted = [
            (name, channel)
            for of_device, name, channel in of_node
            if kind == "NDEATH" or of_device == device or (device and of_device == "+")
        ]
        try:
            if not 0 < len(message.payload) <= MAX_PAYLOAD_BYTES:
                raise InputError("the payload is empty or longer than 1 MiB")
            payload = spb.decode(message.payload)
        except InputError as error:
            return {channel: [Reject(str(error))] for _, channel in wanted}
        if key not in self._nodes and len(self._nodes) >= _MAX_NODES:
            del self._nodes[next(iter(self._nodes))]
        node = self._nodes.setdefault(key, _Node())
        if not _track_session(node, kind, device, payload):
            return {}
        found: Found = {}
        if payload.seq is not None and kind != "NDEATH":
            if node.seq is not None and (payload.seq - node.seq) % 256 > 1:
                self._request_rebirth(key, node)
                # It may have been the change of any metric.
                found = {channel: [Reject(_MISSED)] for _, _, channel in of_node}
            node.seq = payload.seq
        if kind.endswith("DEATH"):
            offline = Reject(
                f"the Sparkplug {'edge node' if kind == 'NDEATH' else 'device'} is offline"
            )
            return found | {channel: [offline] for _, channel in wanted}
        if not wanted:
            return found
        if kind.endswith("BIRTH"):
            node.births[device] = _read_birth(payload.metrics, {name for name, _ in wanted})
        return found | self._select(key, node, device, payload, wanted, kind.endswith("BIRTH"))

    def _select(
        self,
        key: tuple[str, str],
        node: _Node,
        device: str,
        payload: Payload,
        wanted: list[tuple[str, str]],
        is_birth: bool,
    ) -> Found:
        birth = node.births.get(device, _Birth())
        by_name: dict[str, list[Metric]] = {}
        has_unknown_alias = False
        for name, metric in _named(payload.metrics, birth.names):
            if name is None:
                has_unknown_alias = True
            else:
                by_name.setdefault(name, []).append(metric)
        if has_unknown_alias or device not in node.births:
            self._request_rebirth(key, node)
        found: Found = {}
        for name, channel in wanted:
            if name in by_name:
                datatype = birth.datatypes.get(name, DataType.UNKNOWN)
                found[channel] = [_sample(each, datatype, payload) for each in by_name[name]]
            elif is_birth:
                found[channel] = [Reject(f"the Sparkplug birth names no metric {name}")]
            elif has_unknown_alias and name not in birth.datatypes:
                found[channel] = [Reject("unknown Sparkplug alias; waiting for a birth")]
        return found

    def _request_rebirth(self, key: tuple[str, str], node: _Node) -> None:
        now_s = time.monotonic()
        if node.requested_s is None or now_s - node.requested_s >= _REBIRTH_PAUSE_S:
            node.requested_s = now_s
            self._send_rebirth(key)

    def _send_rebirth(self, key: tuple[str, str]) -> None:
        if self._publish and not {"+", "#"} & set("".join(key)):
            now_ms = int(self._clock.now_s() * 1000)
            request = Metric(spb.REBIRTH, True, DataType.BOOLEAN, timestamp_ms=now_ms)
            topic = f"{spb.NAMESPACE}/{key[0]}/NCMD/{key[1]}"
            self._publish(topic, spb.encode(Payload([request], now_ms)))


def _track_session(node: _Node, kind: str, device: str, payload: Payload) -> bool:
    """Update the node's session. False for a message of an earlier session."""
    bd_seq = next((each.value for each in payload.metrics if each.name == spb.BD_SEQ), None)
    if kind == "NDEATH" and None not in (bd_seq, node.bd_seq) and bd_seq != node.bd_seq:
        return False  # the late will of an earlier connection
    if kind in ("NBIRTH", "NDEATH"):
        node.births.clear()
        node.bd_seq, node.seq, node.requested_s = bd_seq, None, None
    if kind == "DDEATH":
        node.births.pop(device, None)
    return True


def _named(
    metrics: Sequence[Metric], names: Mapping[int, str], prefix: str = ""
) -> Iterator[tuple[str | None, Metric]]:
    """Each metric under its full name; a template's members are `template/member`."""
    for metric in metrics:
        name = prefix + metric.name if metric.name else None
        if name is None and metric.alias is not None:
            name = names.get(metric.alias)
        yield name, metric
        if name is not None:
            yield from _named(metric.members, names, f"{name}/")


def _read_birth(metrics: Sequence[Metric], wanted: set[str]) -> _Birth:
    birth = _Birth()
    for name, metric in _named(metrics, {}):
        if name is not None and metric.alias is not None:
            birth.names[metric.alias] = name
        if name is not None and name in wanted:
            birth.datatypes[name] = metric.datatype
    return birth


def _sample(metric: Metric, datatype: int, payload: Payload) -> Sample | Reject:
    time_ms = payload.timestamp_ms if metric.timestamp_ms is None else metric.timestamp_ms
    time_s = None if time_ms is None else epoch_s(time_ms)
    quality = metric.properties.get(spb.QUALITY, spb.GOOD)
    if quality != spb.GOOD and type(quality) is int:
        return BadValue(
            f"the metric's Sparkplug quality is {quality}, not 192 (good)",
            time_s,
            metric.is_historical,
        )
    value = spb.with_sign(metric.value, metric.datatype or datatype)
    if value is None or isinstance(value, bytes):
        return BadValue("the metric is null or not a number", time_s, metric.is_historical)
    is_untyped = type(value) is int and not (metric.datatype or datatype)
    if is_untyped and int(value).bit_length() in (16, 32, 64):
        return Reject("the metric may be negative; waiting for a birth to give its type")
    try:
        return number(value), time_s, None
    except Reject as reject:
        return BadValue(str(reject), time_s, metric.is_historical)
