"""The OPC UA source against node-opcua, which shares no code with asyncua."""

import json
import math
import re
import subprocess
from contextlib import closing

import pytest

from nightflow.config import load_config
from tests.support.basics import ROOT, eventually, free_port, nightflow, program
from tests.support.clock import ManualClock
from tests.support.peers import node
from tests.support.proxy import Link
from tests.support.service import running, write_config

READS = {"GetEndpoints", "CreateSession", "ActivateSession", "CloseSession", "Read", "HistoryRead"}
READS |= {"Browse", "BrowseNext", "CreateSubscription", "CreateMonitoredItems", "Publish"}
HOUR_S, DAY_S = 3600, 86400
STATION = """
[opcua_servers.plc]
url = "opc.tcp://127.0.0.1:{port}"
sample_s = 0.05
{keys}
[channels.outlet]
kind = "flow"
unit = "m3/h"
opcua = {{ server = "plc", node = "{node}" }}
[zones.north]
inflow = ["outlet"]
{zone}
"""


class Plc:
    def __init__(self, folder, clock):
        self.port, self.folder, self.clock = free_port(), folder, clock

    def start(self, values, started_s=None):
        call = node("opcua_plc.js", self.port, self.folder, started_s or self.clock.now_s())
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(call, stdin=pipe, stdout=pipe, text=True)
        self.set(values)
        return self

    def set(self, values=()):
        order = {"now": self.clock.now_s(), "values": list(values)}
        print(json.dumps(order), file=self.process.stdin, flush=True)
        return json.loads(next(x for x in self.process.stdout if x.startswith("ANSWER "))[7:])

    def close(self):
        with self.process:
            try:
                asked = {name.removesuffix("Request") for name in self.set()["requests"]}
            finally:
                self.process.kill()
        assert asked <= READS, "it must only read"


def station(folder, port, postgres_url=None, node="ns=2;s=Outlet.Flow", keys="", zone=""):
    body = STATION.format(port=port, node=node, keys=keys, zone=zone)
    return write_config(folder, body, postgres_url)


def probed(path):
    return load_config(path).sources["opcua_servers.plc"].probe(0)["outlet"]


def reads(gateway, value):
    def has_it():
        last = gateway.health.last.get("outlet")
        return last and last.value == value and not gateway.health.ended["outlet"]

    eventually(has_it)


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    clock = ManualClock()
    values = [("Flow", clock.now_s(), 12.5), ("Pressure", clock.now_s(), 3.25)]
    with closing(Plc(tmp_path_factory.mktemp("plc"), clock).start(values)) as plc:
        yield plc


def test_probe_reads_a_node_and_browses_for_a_wrong_one(plc, tmp_path):
    found = probed(station(tmp_path, plc.port, node="nsu=urn:plc;s=Outlet.Pressure"))
    assert (found.raw, found.details) == (3.25, {"time": "2025-03-03T00:00:00+00:00"})
    top = probed(station(tmp_path, plc.port, node="i=85"))
    assert "choose one of its variables" in top.error
    assert {each["path"] for each in top.details["nodes"]} == {"Outlet/Flow", "Outlet/Pressure"}
    assert probed(station(tmp_path, plc.port, node="nsu=urn:other;i=1")).error
    done = nightflow("probe", "--config", station(tmp_path, plc.port, node="ns=3;s=presure"))
    assert (done.returncode, done.stderr) == (1, "")
    assert done.stdout.splitlines()[1:3] == [
        "  error   the server has no such variable (BadNodeIdUnknown)",
        '  try     node = "ns=2;s=Outlet.Pressure"  Outlet/Pressure: 3.25',
    ]


def test_a_user_reads_signed_and_encrypted_from_the_trusted_server_only(
    plc, tmp_path, postgres_url
):
    program("openssl")
    recipe = re.search(r"openssl req.*?\n\n", (ROOT / "docs/opcua.md").read_text(), re.S)[0]
    subprocess.run(recipe, shell=True, cwd=tmp_path, check=True, capture_output=True)
    keys = 'cert_file = "gateway.pem"\nkey_file = "gateway.key"\nusername = "reader"\n'
    before = len(plc.set()["sessions"])
    for trusted in ("", f'server_sha256 = "{"0" * 64}"'):
        error = probed(station(tmp_path, plc.port, keys=keys + trusted)).error
        assert "not the trusted one" in error
    keys += f'server_sha256 = "{re.search("[0-9a-f]{64}", error)[0]}"\n'
    error = probed(station(tmp_path, plc.port, keys=keys + 'password = "wrong"')).error
    assert "refuses the user or the password" in error
    path = station(tmp_path, plc.port, postgres_url, keys=keys + 'password = "пароль"')
    with running(path, plc.clock) as gateway:
        reads(gateway, 12.5)
    assert plc.set()["sessions"][before:] == [["SignAndEncrypt", "reader"]]


def volumes(gateway):
    gateway.settle()
    hours = gateway.get("channels/outlet/hours", from_="2025-03-03T00:00:00Z")["hours"]
    return [hour["mean"] if hour["coverage"] > 0.9 else math.nan for hour in hours]


def test_bad_quality_and_a_cut_link_end_a_hold_where_there_is_no_history(
    plc, tmp_path, postgres_url
):
    clock = plc.clock = ManualClock()

    def an_hour():
        for _ in range(12):
            clock.advance(300)
            gateway.intake.repeat_holds()
        plc.set()

    plc.set([("Pressure", clock.now_s(), 4)])
    with Link(plc.port) as link:
        path = station(tmp_path, link.port, postgres_url, node="ns=2;s=Outlet.Pressure")
        with running(path, clock) as gateway:
            reads(gateway, 4)
            an_hour()
            plc.set([("Pressure", clock.now_s() - HOUR_S, 4, "UncertainLastUsableValue")])
            fault = eventually(lambda: gateway.health.faults.get("outlet"))
            assert "UncertainLastUsableValue" in fault[0]
            an_hour()
            plc.set([("Pressure", clock.now_s(), 6)])
            reads(gateway, 6)
            an_hour()
            link.cut()
            eventually(lambda: gateway.health.links["opcua_servers.plc"].error)
            an_hour()
            link.mend()
            reads(gateway, 6)
            an_hour()
            an_hour()
            assert volumes(gateway)[:5] == pytest.approx([4, math.nan, 6, math.nan, 6], nan_ok=True)


def test_a_known_leak_comes_out_across_a_restart_of_each_side(tmp_path, postgres_url):
    """Nights use 2 m³/h and days 14; the leak is 3 m³/h. The flow changes every two minutes."""
    clock = ManualClock()
    first_s = clock.now_s()

    def flow(time_s):
        hour = time_s % DAY_S // HOUR_S
        return 3 + (2 if hour < 6 else 14) + (0.5 if time_s % 240 else -0.5)

    def until(hours):
        """Let time pass, and give the changes in it."""
        began_s = clock.now_s()
        clock.advance(first_s + hours * HOUR_S - began_s)
        times_s = range(int(began_s) + 120, int(clock.now_s()) + 1, 120)
        return [("Flow", time_s, flow(time_s)) for time_s in times_s]

    def follow(hours):
        for _, time_s, value in until(hours):
            clock.advance(time_s - clock.now_s())
            plc.set([("Flow", time_s, value)])
            reads(gateway, value)

    plc = Plc(tmp_path / "plc", clock)
    path = station(tmp_path, plc.port, postgres_url, zone=f"k_reference = {2 / 11}")
    with closing(plc.start([("Flow", first_s, flow(first_s))])):
        with running(path, clock) as gateway:
            reads(gateway, flow(first_s))
            follow(0.2)
        plc.set(until(40))  # more than a page of history
        with running(path, clock) as gateway:
            reads(gateway, flow(clock.now_s()))
            follow(40.2)
            plc.close()
            eventually(lambda: gateway.health.links["opcua_servers.plc"].error)
            last_s = clock.now_s()
            until(42)  # nothing records these
            started_s = clock.now_s()
            kept = [("Flow", time_s, flow(time_s)) for time_s in (last_s, started_s)]
            plc.start(kept + until(73), started_s)
            reads(gateway, flow(clock.now_s()))
            follow(73.2)
            expected = [flow(hour * HOUR_S) + 0.5 for hour in range(72)]
            expected[40:42] = math.nan, math.nan
            assert volumes(gateway)[:72] == pytest.approx(expected, rel=1e-3, nan_ok=True)
            days = gateway.get("zones/north/days", from_="2025-03-03")["days"]
            leaks = [day["leak_m3"] for day in days]
            assert math.isclose(leaks[0], 72, rel_tol=0.01)
            assert math.isclose(leaks[2], 72, rel_tol=0.01)
