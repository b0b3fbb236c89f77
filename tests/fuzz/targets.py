"""Our parsers, as functions of bytes that may refuse only in their own way, and good inputs."""

import gzip
import io
import json
import math
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter
from pymodbus.framer import FramerRTU

from nightflow.analysis import preview
from nightflow.analysis.bills import read_bills
from nightflow.analysis.repair_log import read_repair_log
from nightflow.fleet import wire
from nightflow.outputs.api.json_rows import read_rows
from nightflow.store import batch
from nightflow.store.batch import Batch
from nightflow.store.restamp import Correction
from nightflow.store.spool import Spool, SpoolError
from nightflow.upkeep.archive import MANIFEST, SPOOL, open_checked, table_entry
from nightflow_drivers import InputError, Reading
from nightflow_drivers.files import FileOptions
from nightflow_drivers.modbus.decode import BadValue, compile_decoder
from nightflow_drivers.modbus.replies import find_rtu_reply, find_tcp_reply
from nightflow_drivers.modbus.settings import ModbusSource
from nightflow_drivers.modbus.types import TYPES
from nightflow_drivers.mqtt.decoder import Decoder
from nightflow_drivers.mqtt.journal import Journal
from nightflow_drivers.mqtt.message import Message
from nightflow_drivers.mqtt.stamps import Stamper
from nightflow_drivers.sparkplug import payload as spb
from tests.files import saving
from tests.mqtt.rig import NOW, NOW_S, sources
from tests.support.basics import ROOT
from tests.support.clock import ManualClock

ROME = ZoneInfo("Europe/Rome")
BATCH = Batch.of([Reading("outlet", NOW_S + 10 * n, 1.5 * n) for n in range(4)])
BATCH_BODY = BATCH.encode()[batch._HEADER.size :]
LOG_FOLLOWS = b"<log>"
AUTUMN = [["time", "north (m3/h)"], *([f"2025-10-26 {h:02}:00", h] for h in (0, 1, 2, 2, 3, 4))]
BOOK, SHEET = zipfile.ZipFile(io.BytesIO(saving.xlsx(AUTUMN))), "xl/worksheets/sheet1.xml"


class Target(NamedTuple):
    parse: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


def _as_workbook(sheet):
    """A mutation of a packed one seldom gets past its checksum."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        for name in BOOK.namelist():
            book.writestr(name, sheet if name == SHEET else BOOK.read(name))
    return file.getvalue()


def series_file(data):
    with suppress(InputError):
        content = _as_workbook(data) if b"<sheetData" in data else data
        preview(content, "file", FileOptions(timezone=ROME))


def series_files():
    cases = sorted((ROOT / "tests/files/cases").glob("*/*.csv"))
    heads = [b"".join(path.read_bytes().splitlines(keepends=True)[:12]) for path in cases]
    text = "".join(f"{time},{value}\n" for time, value in AUTUMN)
    encoded = [text.replace("north", "юг").encode(name) for name in ("utf-16", "cp1251")]
    return [*heads, *encoded, gzip.compress(text.encode()), BOOK.read(SHEET)]


def records_file(data):
    with suppress(InputError):
        read_bills(data, "file", ["north"], FileOptions(), unnamed="north")
    with suppress(InputError):
        read_repair_log(data, "file", FileOptions())


def records_files():
    return [
        b"zone,from,to,volume (m3)\nnorth,2025-01-01,2025-01-31,1200.5\n",
        b"zone;customer;month;volume\nnorth;17;01.2025;12,5\nnorth;18;Feb 2025;-3\n",
        b"zone,date,comment\nnorth,2025-03-04 10:00,clamp\nnorth,14.03.2025,valve\n",
    ]


def _decode(channels, messages):
    clock = ManualClock(NOW)
    decoder = Decoder(channels, dict.fromkeys(channels, ROME), Stamper(clock, Journal(None)), clock)
    for message in messages:
        for reading in decoder.decode([message])[0]:
            assert math.isfinite(reading.time_s) and not math.isinf(reading.value), reading


MQTT = sources(
    {
        "bare": {"topic": "m"},
        "timed": {"topic": "m", "value": "v", "time": "t"},
        "nested": {"topic": "m", "value": "rows[*].v", "time": "rows[*].t"},
        "stepped": {"topic": "m", "value": "list[*]", "time": "t", "step_s": 60, "frame": "n"},
        "local": {"topic": "m", "value": "v", "time": "at", "time_format": "%d.%m.%Y %H:%M"},
    }
)
SPARKPLUG = sources({"total": {"topic": "spBv1.0/g/+/n", "value": "Total"}})


def mqtt(data):
    # Its parts too, since a device's clock is judged by one message after another.
    parts = [Message("m", part, 3 + n) for n, part in enumerate(data.split(b"\n")[:20])]
    _decode(MQTT, [Message("m", data, 1), Message("m", data, 2, retained=True), *parts])


def mqtt_payloads():
    rows = [{"v": "1,5", "t": NOW_S - 60}, {"v": 2, "t": int(NOW_S * 1000)}]
    payloads = [{"v": 1e3, "t": NOW}, {"rows": rows}, {"list": [1, 2], "t": NOW_S, "n": 7}]
    payloads += [{"v": n, "t": NOW_S + 9000 * n, "at": "26.10.2025 02:30"} for n in (-9, 1, 2, 3)]
    texts = [json.dumps(each).encode() for each in payloads]
    return [b"12.5", *texts, b"\n".join(texts)]


def sparkplug(data):
    sent = [("NBIRTH", births()[0]), *((kind, data) for kind in ("NDATA", "NBIRTH", "NDEATH"))]
    _decode(SPARKPLUG, [Message(f"spBv1.0/g/{kind}/n", payload) for kind, payload in sent])


def births():
    kinds = (spb.DataType.INT16, -4), (spb.DataType.DOUBLE, 1.5), (spb.DataType.STRING, "7")
    return [
        spb.encode(spb.Payload([spb.Metric("Total", value, kind, alias=1)], int(NOW_S * 1000), seq))
        for seq, (kind, value) in enumerate(kinds)
    ]


RTU_REQUEST = bytes.fromhex("010300000002c40b")
TCP_REQUEST = bytes.fromhex("000100000006010300000002")
POINTS = [{"type": name} for name in TYPES] + [
    {"type": "u32", "order": "CDAB", "fraction": {"type": "f32"}},
    {"type": "u16", "linear": {"raw": (0, 1000), "range": (0, 16)}},
    {"type": "f32", "order": "DCBA", "loop": {"range": (0, 16)}},
]
REGISTERS = [compile_decoder(ModbusSource(bus="plant", address=0, **it), 0) for it in POINTS]


def modbus(data):
    assert len(find_rtu_reply(RTU_REQUEST, data)) in (0, 5, 9)
    assert len(find_tcp_reply(TCP_REQUEST, data)) in (0, 9, 13)
    checked = data[:7] + FramerRTU.compute_CRC(data[:7]).to_bytes(2)
    assert len(find_rtu_reply(RTU_REQUEST, data[7:] + checked)) in (0, 5, 9)
    for decode in REGISTERS:
        with suppress(BadValue):
            assert math.isfinite(decode(data.ljust(8, b"\0")))


def modbus_frames():
    return [bytes.fromhex(x) for x in ("01030400010002 2a32", "0001000000070103040001 0002")]


def spool(data):
    # Also with a right checksum, which a mutation seldom gets past.
    checked = batch._HEADER.pack(batch._FORMAT, zlib.crc32(data), data.find(b"]") + 1) + data
    for encoded in (data, checked):
        with suppress(ValueError):
            Batch.join([Batch.decode(encoded)])
    with tempfile.TemporaryDirectory() as folder:
        file, _, log = data.partition(LOG_FOLLOWS)
        (path := Path(folder, "spool")).write_bytes(file)
        Path(folder, "spool-wal").write_bytes(log)
        with suppress(SpoolError), closing(Spool(path, 2**20, must_open=True)) as opened:
            opened.put(BATCH)
            for _ in range(3):
                if taken := opened.take(1000):
                    opened.confirm(taken[0], len(taken[1]))


def spools():
    with tempfile.TemporaryDirectory() as folder:
        with closing(Spool(path := Path(folder, "spool"), 2**20)) as made:
            made.put(Batch.join([BATCH] * 60))  # onto an overflow page
            made.count_loss(3)
        with closing(Spool(path, 2**20)) as made:
            closed = path.read_bytes()
            made.put(BATCH)
            made.put(BATCH)
            log = Path(folder, "spool-wal").read_bytes()
        return [closed, closed + LOG_FOLLOWS + log, BATCH.encode(), BATCH_BODY]


COPY = wire.Copy(of="zone", name="north", kind="exclusion", key="1", body={}, author="a", time_s=1)
FLEET = wire.encode(
    wire.Message(
        "0" * 16,
        1,
        60,
        [wire.Readings(BATCH), Correction(1, NOW_S - 60, NOW_S, 20.0, 0)],
        wire.Records(origin="a", exclusions=[], exchanges=[("outlet", NOW_S, 5.0, None, "a")]),
        wire.Sync(origin="a", run="b", after=0, copies=[COPY]),
    )
)
FLEET_HEADER = FLEET[: FLEET.index(b"x\x9c")]


def fleet(data):
    # Also packed, since a mutation of packed bytes seldom gets past their checksum.
    for payload in (data, FLEET_HEADER + zlib.compress(data)):
        with suppress(wire.BadMessage):
            wire.decode(payload)


def fleet_messages():
    return [FLEET, zlib.decompress(FLEET.removeprefix(FLEET_HEADER))]


def _zipped(manifest):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, manifest)
        for name in (SPOOL, table_entry("readings")):
            archive.writestr(name, b"1\t2\n")
    return file.getvalue()


def backup(data):
    for content in (data, _zipped(data)):
        with tempfile.NamedTemporaryFile() as file:
            file.write(content)
            file.flush()
            with suppress(InputError), open_checked(Path(file.name)):
                pass


def backups():
    with zipfile.ZipFile(ROOT / "tests/upkeep/releases/1.0.0/backup.zip") as archive:
        found = json.loads(archive.read(MANIFEST))
    few = {"tables": {"readings": found["tables"]["readings"]}, "files": []}
    manifest = json.dumps(found | few).encode()
    return [manifest, _zipped(manifest)]


ANY_ROW = TypeAdapter(dict)


def json_rows(data):
    with suppress(RequestValidationError):
        rows = list(read_rows(data, ANY_ROW))
        assert len(rows) == len(json.loads(data.decode("utf-8-sig")))


TARGETS = {
    "series": Target(series_file, series_files),
    "records": Target(records_file, records_files),
    "mqtt": Target(mqtt, mqtt_payloads),
    "sparkplug": Target(sparkplug, births),
    "modbus": Target(modbus, modbus_frames),
    "spool": Target(spool, spools),
    "fleet": Target(fleet, fleet_messages),
    "backup": Target(backup, backups),
    "rows": Target(json_rows, lambda: [b'[{"a": "],", "b": [1, {}]} , {}]']),
}
