"""From register bytes to a number. A source is compiled once, into a function."""

import struct
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import isfinite
from operator import itemgetter

from nightflow_drivers.messages import message
from nightflow_drivers.modbus.settings import Linear, ModbusSource
from nightflow_drivers.modbus.types import TYPES

Decoder = Callable[[bytes], float]
"""Takes the data of a reply; gives a finite number or raises `BadValue`."""

# The failure levels of NAMUR NE 43.
_LOOP_LOW_MA = 3.6
_LOOP_HIGH_MA = 21.0
_LOOP_LOW = message("modbus.loop_low", "sensor fault: the loop is under {n} mA (an open wire?)")
_LOOP_HIGH = message("modbus.loop_high", "sensor fault: the loop is over {n} mA (a short?)")
# `n` is given as text: JSON has no NaN, and a float would round a 64-bit marker.
_NO_VALUE = message("modbus.no_value", 'the device sends {n}, which means "no value"')


class BadValue(Exception):
    """The registers were read, and hold no measurement."""


def compile_decoder(source: ModbusSource, start: int) -> Decoder:
    """The decoder of `source` in a reply whose first register has the address `start`."""
    decode = _number(source.type, source.order, source.address - start, source.markers)
    if fraction := source.fraction:
        part = _number(fraction.type, source.order, source.fraction_address - start, ())
        decode = _with_fraction(decode, part, fraction.divisor)
    if source.loop:
        return _scaled(_loop_checked(decode, source.loop), source.loop)
    return _scaled(decode, source.linear) if source.linear else decode


def compile_batch(
    sources: Sequence[ModbusSource], start: int
) -> Callable[[bytes], Iterable[float] | None]:
    """One unpacking for many plain sources; it gives None if any of them may be bad."""
    unpack = _unpacker([(each.type, each.order, each.address - start) for each in sources])
    marked = frozenset[float]().union(*(_markers(each.type, each.markers) for each in sources))

    def decode(data: bytes) -> Iterable[float] | None:
        values = unpack(data)
        return map(float, values) if marked.isdisjoint(values) and isfinite(sum(values)) else None

    return decode


def is_plain(source: ModbusSource) -> bool:
    return not (source.fraction or source.linear or source.loop or source.type.startswith("bcd"))


def _unpacker(fields: Sequence[tuple[str, str, int]]) -> Callable[[bytes], tuple[float, ...]]:
    """Unpacks the numbers whose type, order and first word are given."""
    places: list[int] = []  # of their bytes in the reply, most significant first
    for name, order, first in fields:
        words = range(first, first + TYPES[name].words)
        for word in reversed(words) if order in ("CDAB", "DCBA") else words:
            pair = (2 * word, 2 * word + 1)
            places += reversed(pair) if order in ("BADC", "DCBA") else pair
    layout = struct.Struct(">" + "".join(TYPES[name].code for name, _, _ in fields))
    if places == list(range(places[0], places[0] + len(places))):
        return partial(layout.unpack_from, offset=places[0])
    pick = itemgetter(*places)
    return lambda data: layout.unpack(bytes(pick(data)))


def _markers(name: str, markers: Iterable[float] | None) -> frozenset[float]:
    given = TYPES[name].markers if markers is None else markers
    return frozenset(_as_stored(name, marker) for marker in given)


def _as_stored(name: str, marker: float) -> float:
    """A marker as unpacking gives it: 0xFFFF is -1 in an s16, and -999.9 is inexact in an f32."""
    bits = 16 * TYPES[name].words
    if name.startswith("s") and marker >= 2 ** (bits - 1):
        return marker - (1 << bits)
    if name.startswith("bcd"):
        return int(str(int(marker)), 16)
    if name == "f32" and abs(marker) < 3.40282356e38:
        return float(struct.unpack("f", struct.pack("f", marker))[0])
    return marker


def _number(name: str, order: str, word: int, markers: Iterable[float] | None) -> Decoder:
    unpack, marked = _unpacker([(name, order, word)]), _markers(name, markers)

    def binary(data: bytes) -> float:
        (value,) = unpack(data)
        if value in marked or not isfinite(value):
            raise BadValue(_NO_VALUE.format(n=str(value)))
        return float(value)

    def bcd(data: bytes) -> float:
        (value,) = unpack(data)
        if not (digits := f"{value:X}").isdecimal():
            raise BadValue(f"0x{digits} is not a BCD number")
        if value in marked:
            raise BadValue(_NO_VALUE.format(n=digits))
        return float(digits)

    return bcd if name.startswith("bcd") else binary


def _with_fraction(whole: Decoder, part: Decoder, divisor: float) -> Decoder:
    def decode(data: bytes) -> float:
        number, fraction = whole(data), part(data) / divisor
        if abs(fraction) > 1:
            raise BadValue(f"the fraction is {fraction:g}; check its address, type and divisor")
        return number + fraction

    return decode


def _loop_checked(raw: Decoder, loop: Linear) -> Decoder:
    at_4_ma, at_20_ma = loop.raw

    def decode(data: bytes) -> float:
        value = raw(data)
        # Rounded, so that a float32 3.6 is still 3.6.
        current_ma = round(4 + 16 * (value - at_4_ma) / (at_20_ma - at_4_ma), 5)
        if current_ma < _LOOP_LOW_MA:
            raise BadValue(_LOOP_LOW.format(n=_LOOP_LOW_MA))
        if current_ma > _LOOP_HIGH_MA:
            raise BadValue(_LOOP_HIGH.format(n=_LOOP_HIGH_MA))
        return value

    return decode


def _scaled(raw: Decoder, line: Linear) -> Decoder:
    (raw_low, raw_high), (low, high) = line.raw, line.range

    def decode(data: bytes) -> float:
        value = low + (raw(data) - raw_low) * (high - low) / (raw_high - raw_low)
        if not isfinite(value):
            raise BadValue("the value is too large to scale")
        return value

    return decode
