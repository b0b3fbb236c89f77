"""`analyse` and the service give the same days, whatever the channel, its source and its gaps."""

import socket
from datetime import UTC, datetime

import numpy as np
import pytest

from nightflow.analysis.results import analyse_zones
from nightflow.analysis.zones import load_zones
from nightflow.config import load_config
from tests.support.clock import ManualClock, seconds
from tests.support.service import running, write_config

START_S = seconds("2025-03-03T00:00+00:00")
DAYS = 3
CASES = 48
MODBUS = 'modbus = {{ bus = "b", address = 0, type = "{}" }}'
# A source's keys, and where its counter wraps.
SOURCES = [
    (MODBUS.format("u16"), 2**16),
    (MODBUS.format("u32"), 2**32),
    (MODBUS.format("bcd32"), 10**8),
    (MODBUS.format("f32"), None),
    ('mqtt = { broker = "b", topic = "t" }', None),
    ('gpio = { chip = "FOLDER/chip", line = 1 }', None),
    ("", None),
]
FIGURES = ("supplied_m3", "night_flow_m3h", "day_flow_m3h", "k_night", "leak_m3")


def generate(seed):
    """A channel's keys, and its readings. A counter wraps if it can, often inside a gap."""
    rng = np.random.default_rng(seed)
    keys, modulus = SOURCES[seed % len(SOURCES)]
    kind = "counter" if "gpio" in keys or seed < 21 else rng.choice(["counter", "flow", "volume"])
    step_s = rng.choice([300, 900, 1800, 3600])
    times_s = np.arange(START_S, START_S + DAYS * 86400 + 1, step_s)
    flows_m3h = rng.uniform(5, 40) * (1.3 - np.cos((times_s - 3 * 3600) * 2 * np.pi / 86400))
    flows_m3h *= rng.uniform(0.9, 1.1, len(times_s))
    scale = rng.choice([1, 10, 100])
    gaps = [(rng.choice(times_s[1:-12]), rng.uniform(1, 9) * 3600) for _ in range(rng.integers(4))]
    values = flows_m3h / scale if kind == "flow" else flows_m3h * step_s / 3.6 / scale
    if kind == "counter":
        values = np.cumsum(values).round()
        if not modulus and rng.random() < 0.3:
            modulus, keys = 100_000, f"{keys}\nmodulus = 100000"
        if modulus:
            wrap_s = gaps[0][0] + gaps[0][1] / 2 if gaps else rng.choice(times_s)
            values = (values - np.interp(wrap_s, times_s, values).round()) % modulus
    kept = np.ones(len(times_s), bool)
    for start_s, length_s in gaps:
        kept &= (times_s < start_s) | (times_s > start_s + length_s)
    unit = "m3/h" if kind == "flow" else "L"
    keys = f'kind = "{kind}"\nunit = "{unit}"\nscale = {scale}\n{keys}\n'
    return keys, times_s[kept], values[kept]


def wrap_in_a_gap():
    """22 m³/h in litres. The count rises across the gap, though it wrapped there."""
    times_s = np.arange(START_S, START_S + DAYS * 86400 + 1, 900)
    kept = (times_s <= START_S + 34 * 3600) | (times_s >= START_S + 38 * 3600)
    values = (times_s - START_S) / 900 * 5500 % 2**16
    return f'kind = "counter"\nunit = "L"\n{MODBUS.format("u16")}\n', times_s[kept], values[kept]


@pytest.fixture(scope="module")
def cases():
    return {f"c{seed}": generate(seed) for seed in range(CASES)} | {"wrap": wrap_in_a_gap()}


def analysed_days(config, name, times_s, values):
    stamps = (datetime.fromtimestamp(time_s, UTC).isoformat() for time_s in times_s)
    rows = "".join(
        f"{stamp},{value!r}\n" for stamp, value in zip(stamps, values.tolist(), strict=True)
    )
    loaded = load_zones(f"time,{name}\n{rows}".encode(), "file.csv", config=config)
    (analysed,) = analyse_zones(loaded.zones)
    return analysed.days[:DAYS]


def test_analyse_and_the_service_agree(tmp_path, postgres_url, cases):
    with socket.socket() as refusing:  # the drivers run, and reach no device
        refusing.bind(("127.0.0.1", 0))
        body = f'[buses.b]\nurl = "rtu://{tmp_path}/tty"\n'
        body += f'[brokers.b]\nurl = "mqtt://127.0.0.1:{refusing.getsockname()[1]}"\n'
        for name, (keys, _, _) in cases.items():
            body += f'[channels.{name}]\n{keys}[zones.{name}]\ninflow = ["{name}"]\n'
        path = write_config(tmp_path, body.replace("FOLDER", str(tmp_path)), postgres_url)
        with running(path, ManualClock("2025-03-06T12:00:00+00:00")) as service:
            for name, (_, times_s, values) in cases.items():
                service.push(name, times_s, values)
            service.settle()
            served = {name: service.get(f"zones/{name}/days")["days"] for name in cases}
    config, statuses = load_config(path), set()
    for name, (keys, times_s, values) in cases.items():
        for ours, theirs in zip(
            analysed_days(config, name, times_s, values), served[name], strict=True
        ):
            assert (ours["date"], ours["status"]) == (theirs["date"], theirs["status"]), keys
            for key in FIGURES:  # the API rounds
                served_figure = theirs[key] and pytest.approx(theirs[key], rel=1e-4)
                assert ours[key] == served_figure, (name, keys, key)
            statuses.add(ours["status"])
    assert {"ok", "insufficient_data"} <= statuses
    assert served["wrap"][1]["supplied_m3"] == pytest.approx(528)
