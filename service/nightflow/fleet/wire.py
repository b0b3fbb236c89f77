"""What passes between a gateway and a centre. Every release must read what any earlier one sent."""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError

from nightflow.config.values import Name
from nightflow.store.batch import EARLIEST_S, LATEST_S, ROW, Batch
from nightflow.store.restamp import Correction
from nightflow_drivers.messages import Code, message

MAX_READINGS = 50_000
NAME_TAKEN = message("fleet.name_taken", 'another gateway is sending as "{name}"')
_MAX_BODY_BYTES = 8 * 2**20
_MAGIC, _VERSION = b"NFF", 1
# Magic, version, token, number. Later versions keep it, so that any centre can refuse them.
_HEADER = struct.Struct(">3sB8sQ")
_COLUMNS = np.dtype([("time_us", "<i8"), ("bits", "<u8"), ("stamp", "<i2"), ("era", "<i2")])

_Time = Annotated[float, Field(ge=EARLIEST_S, lt=LATEST_S)]
_AnyTime = Annotated[float, Field(gt=-LATEST_S, lt=LATEST_S)]
_Era = Annotated[int, Field(ge=0, lt=2**15)]
_Revision = Annotated[int, Field(ge=0, lt=2**62)]
_Count = Annotated[float, Field(ge=0, le=2.0**64)] | None
_Text = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$")]


class BadMessage(Exception):
    """The text is for users."""


class _Json(BaseModel):
    """Unknown keys are passed over: a later release may add what an earlier one can do without."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Records(_Json):
    """All of a gateway's exclusions and exchanges, as release 1.0.0 sends and takes them."""

    origin: Name
    exclusions: list[tuple[Name, _Time, _Time, _Text, _Text]]
    exchanges: list[tuple[Name, _Time, _Count, _Count, _Text]]


class Copy(_Json):
    """One record, as `store.records` has it."""

    of: Literal["zone", "channel"]
    name: Name  # as on the gateway
    kind: _Text
    key: _Text
    body: dict[str, JsonValue]  # empty if it was removed
    author: _Text
    time_s: _AnyTime
    affects_s: tuple[_AnyTime, _AnyTime] | None = None
    said: _Text = ""
    said_code: Code | None = None


class Sync(_Json):
    """Who is sending, its changed records, and which of the centre's it asks for."""

    origin: Name
    run: Name
    after: _Revision
    copies: list[Copy] = Field([], max_length=1000)


class Synced(_Json):
    """The centre's changed records."""

    scope: str  # changes with the zones and channels that it has of this station
    revision: _Revision  # to ask after next
    copies: list[Copy] = []
    more: bool = False


class Receipt(_Json):
    answers: str  # the token of the message
    messages: int = Field(0, ge=0, lt=2**62)  # how many the centre has stored of this station
    last: str = ""  # the token of the last of them
    declined: list[str] = []  # channels whose readings it did not keep
    records_kept: bool = True
    error: str | None = None
    taken: bool = False  # the error is that another gateway has the name
    synced: Synced | None = None


class _Step(_Json):
    readings: dict[Name, Annotated[int, Field(ge=1, le=MAX_READINGS)]] = {}
    replace: bool = False
    correction: tuple[Annotated[_Era, Field(ge=1)], _AnyTime, _AnyTime, _AnyTime, _Era] | None = (
        None
    )


class _Body(_Json):
    every_s: float = Field(gt=0, le=86400)
    steps: list[_Step] = Field([], max_length=100)
    records: Records | None = None
    sync: Sync | None = None


class Readings(NamedTuple):
    batch: Batch
    replace: bool = False  # or else the first value at a channel and time stands


@dataclass(frozen=True)
class Message:
    token: str  # 16 random hexadecimal digits
    number: int  # one more than the centre has stored
    every_s: float
    steps: Sequence[Readings | Correction] = ()
    records: Records | None = None
    sync: Sync | None = None

    @property
    def has_records(self) -> bool:
        return bool(self.records or (self.sync and self.sync.copies))

    @property
    def readings(self) -> int:
        return sum(len(step.batch) for step in self.steps if isinstance(step, Readings))


def encode(message: Message) -> bytes:
    steps, tables = [], [np.zeros(0, ROW)]
    for step in message.steps:
        if isinstance(step, Correction):
            steps.append(_Step.model_construct(correction=(step[0], *step[1:])))
            continue
        names, rows = step.batch.names, step.batch.rows
        tables.append(rows[np.lexsort((rows["time_s"], rows["channel"]))])
        counts = np.bincount(rows["channel"], minlength=len(names)).tolist()
        counted = {name: count for name, count in zip(names, counts, strict=True) if count}
        steps.append(_Step.model_construct(readings=counted, replace=step.replace))
    body = _Body.model_construct(
        every_s=message.every_s, steps=steps, records=message.records, sync=message.sync
    )
    text = body.model_dump_json(exclude_defaults=True).encode()
    header = _HEADER.pack(_MAGIC, _VERSION, bytes.fromhex(message.token), message.number)
    return header + zlib.compress(text + b"\n" + _pack(np.concatenate(tables)))


def _pack(rows: NDArray[Any]) -> bytes:
    """Neighbours differ little, so differences, laid out byte by byte, are mostly zeros."""
    packed = np.zeros(len(rows), _COLUMNS)
    packed["time_us"] = np.diff(np.rint(rows["time_s"] * 1e6).astype(np.int64), prepend=0)
    packed["bits"] = bits = rows["value"].view("<u8")
    packed["bits"][1:] ^= bits[:-1]
    packed["stamp"], packed["era"] = rows["stamp"], rows["era"]
    return packed.view(np.uint8).reshape(-1, _COLUMNS.itemsize).T.tobytes()


def token_of(payload: bytes) -> str | None:
    """Even of a message that cannot be read, so that its sender can be told why."""
    is_ours = len(payload) >= _HEADER.size and payload.startswith(_MAGIC)
    return _HEADER.unpack_from(payload)[2].hex() if is_ours else None


def decode(payload: bytes) -> Message:
    if (token := token_of(payload)) is None:
        raise BadMessage("it is not a message from a nightflow gateway")
    _, version, _, number = _HEADER.unpack_from(payload)
    if version != _VERSION:
        raise BadMessage(f"its format is version {version}; upgrade nightflow at the centre")
    text, _, packed = _inflate(payload[_HEADER.size :]).partition(b"\n")
    try:
        body = _Body.model_validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(ascii(part).strip("'")[:40] for part in problem["loc"]) or "its body"
        raise BadMessage(f"{place}: {problem['msg']}") from None
    rows = _unpack(packed, sum(sum(step.readings.values()) for step in body.steps))
    steps: list[Readings | Correction] = []
    for step in body.steps:
        if counts := list(step.readings.values()):
            own, rows = np.split(rows, [sum(counts)])
            own["channel"] = np.repeat(np.arange(len(counts)), counts)
            steps.append(Readings(Batch(list(step.readings), own), step.replace))
        if step.correction:
            steps.append(Correction(*step.correction))
    return Message(token, number, body.every_s, steps, body.records, body.sync)


def _inflate(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    try:
        body = stream.decompress(data, _MAX_BODY_BYTES)
    except zlib.error:
        raise BadMessage("it is damaged") from None
    if not stream.eof:
        raise BadMessage("it is cut short, or too long")
    return body


def _unpack(data: bytes, count: int) -> NDArray[Any]:
    if count > MAX_READINGS:
        raise BadMessage(f"it has more than {MAX_READINGS} readings")
    if len(data) != count * _COLUMNS.itemsize:
        raise BadMessage("it does not hold the number of readings that it states")
    planes = np.frombuffer(data, np.uint8).reshape(_COLUMNS.itemsize, count)
    packed, rows = np.frombuffer(planes.T.tobytes(), _COLUMNS), np.zeros(count, ROW)
    rows["time_s"] = times_s = np.cumsum(packed["time_us"]) / 1e6
    rows["value"] = np.bitwise_xor.accumulate(packed["bits"]).view("<f8")
    rows["stamp"], rows["era"] = packed["stamp"], packed["era"]
    if not ((times_s >= EARLIEST_S) & (times_s < LATEST_S)).all():
        raise BadMessage("it has a reading from before 1990 or after 2200")
    # NaN marks the end of a held value.
    if np.isinf(rows["value"]).any() or (rows["era"] < 0).any():
        raise BadMessage("it has a reading that is infinite, or of a negative era")
    return rows
