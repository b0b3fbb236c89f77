"""Commissioning: one look at a value, and the settings that would give a known number."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from itertools import product
from typing import NamedTuple
from urllib.parse import quote

from nightflow_drivers.modbus.client import Client, LinkDown, NoAnswer, Refused
from nightflow_drivers.modbus.decode import BadValue, compile_decoder
from nightflow_drivers.modbus.settings import Bus, ModbusSource
from nightflow_drivers.modbus.types import MAX_REGISTERS, ORDERS, TYPES
from nightflow_drivers.modbus.url import SerialPort, parse_url

_SCALES = [10.0**power for power in range(-6, 7)]
_DRIFT = 0.01  # the value may move between a look at the display and the read
# How unlikely a mistake in each key is.
_RARITY = {"table": 2.5, "address": 1.5, "type": 1.2, "order": 1.0, "scale": 1.0}
_MAX_SUGGESTIONS = 5
_MAX_SILENCES = 3
# Parity and stop bits: the serial line guide's default, its choice without parity, and the rest.
_FRAMINGS = (("E", 1), ("N", 2), ("N", 1), ("O", 1))


class Look(NamedTuple):
    words: tuple[int, ...]
    raw: float | None
    error: str | None
    is_silent: bool = False


class Suggestion(NamedTuple):
    change: dict[str, str | float]  # the keys to set; none if the configuration is right
    value: float
    exact: bool  # to the display's last digit; otherwise only near it


def look(client: Client, sources: Mapping[str, ModbusSource]) -> dict[str, Look]:
    """Read each source by itself. A dead unit costs a few timeouts, not one for each value."""
    looks = {}
    silences: defaultdict[int, list[str]] = defaultdict(list)
    for name, source in sources.items():
        span, reasons = source.span, silences[source.unit_id]
        if len(reasons) >= _MAX_SILENCES:
            looks[name] = Look((), None, reasons[-1], is_silent=True)
            continue
        try:
            data = client.read(source.unit_id, source.table, span.start, len(span))
        except (LinkDown, NoAnswer) as error:
            reasons.append(str(error))
            looks[name] = Look((), None, str(error), is_silent=True)
        except Refused as error:
            looks[name] = Look((), None, str(error))
        else:
            reasons.clear()
            looks[name] = _decoded(source, data)
    return looks


def answering_url(bus: Bus, source: ModbusSource) -> str | None:
    """The serial port with another parity or stop bits, if the unit answers under those."""
    port = parse_url(bus.url)
    if not isinstance(port, SerialPort):
        return None
    for parity, stopbits in _FRAMINGS:
        if (parity, stopbits) == (port.parity, port.stopbits):
            continue
        url = f"rtu://{quote(port.path, '/:')}?baud={port.baud}&parity={parity}&stopbits={stopbits}"
        client = Client(bus.model_copy(update={"url": url}), threading.Event())
        with closing(client), suppress(LinkDown, NoAnswer):
            with suppress(Refused):  # an answer too
                client.read(source.unit_id, source.table, source.span.start, len(source.span))
            return url
    return None


def _decoded(source: ModbusSource, data: bytes) -> Look:
    words = tuple(int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2))
    try:
        return Look(words, compile_decoder(source, source.span.start)(data), None)
    except BadValue as error:
        return Look(words, None, str(error))


def suggest(
    client: Client, source: ModbusSource, scale: float, shown: float, step: float
) -> list[Suggestion]:
    """Settings under which raw value × scale is `shown`, whose last digit is worth `step`.

    Exact ones come first, then those that change the least.
    """
    given = source.model_dump() | {"scale": scale}
    # Signed or not, the same registers giving the same number are one suggestion.
    found: defaultdict[object, list[Suggestion]] = defaultdict(list)
    for other, raw in _decodings(client, source):
        for factor in sorted({scale, *_SCALES}):
            # A display may round or cut off.
            excess = (raw * factor - shown) * (1 if shown > 0 else -1)
            exact = -0.5001 * step <= excess < 0.9999 * step
            if exact or abs(excess) <= _DRIFT * abs(shown):
                keys = other.model_dump() | {"scale": factor}
                change = {key: keys[key] for key in _RARITY if keys[key] != given[key]}
                same = other.table, other.span, raw, factor
                found[same].append(Suggestion(change, raw * factor, exact))

    def rank(each: Suggestion) -> tuple[bool, float]:
        rarity = sum(_RARITY[key] for key in each.change)
        rarity += 0.4 * (each.change.get("order") in ("BADC", "DCBA"))
        rarity += 0.8 * (TYPES[str(each.change.get("type", source.type))].words != words)
        # Settings that are near as they stand beat a coincidence.
        return not each.exact and bool(each.change), rarity

    words = TYPES[source.type].words
    best = sorted((min(same, key=rank) for same in found.values()), key=rank)
    return [each for each in best[:_MAX_SUGGESTIONS] if rank(each)[0] == rank(best[0])[0]]


def _places(source: ModbusSource) -> Iterator[tuple[str, int]]:
    address = source.address
    for table in (source.table, "input" if source.table == "holding" else "holding"):
        yield from ((table, address + shift) for shift in (0, -1, 1))
    if 30001 <= address <= 49999:  # a register number, written as an address
        yield "input" if address < 40001 else "holding", (address - 1) % 10000


def _decodings(client: Client, source: ModbusSource) -> Iterator[tuple[ModbusSource, float]]:
    replies: dict[tuple[str, range], bytes | None] = {}
    silences = 0
    for (table, address), name, order in product(_places(source), TYPES, ORDERS):
        changes: dict[str, object] = {
            "table": table,
            "address": address,
            "type": name,
            "order": order,
        }
        if name != source.type:
            if source.fraction and TYPES[name].words != TYPES[source.type].words:
                continue
            changes["markers"] = None
        candidate = source.model_copy(update=changes)
        span = candidate.span
        if span.start < 0 or span.stop > 0x10000 or len(span) > MAX_REGISTERS:
            continue
        if (table, span) not in replies:
            replies[table, span] = None
            try:
                replies[table, span] = client.read(source.unit_id, table, span.start, len(span))
            except Refused:
                pass
            except LinkDown:
                return
            except NoAnswer:
                silences += 1
                if silences >= _MAX_SILENCES and not any(replies.values()):
                    return
        if data := replies[table, span]:
            try:
                yield candidate, compile_decoder(candidate, span.start)(data)
            except BadValue:
                continue
