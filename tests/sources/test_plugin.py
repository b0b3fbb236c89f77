"""Sources from other packages. The example is the one in docs/drivers.md."""

import json
import os
import re
import tomllib

import pytest

from tests.support.basics import ROOT, eventually, nightflow
from tests.support.service import Process, write_config

BLOCKS = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs/drivers.md").read_text("utf-8"), re.S)
MODULE, PYPROJECT, TABLES = BLOCKS
# A link that no channel names, and a source with no links that sets a channel's default.
OTHER_SHAPES = """
from nightflow_drivers import InputError, Probe, Source
from nightflow_drivers.settings import Settings

class Keys(Settings):
    broken: bool = False

class Tray(Source):
    key, table, link_model = "tray", "trays", Keys
    def check(self):
        if self.settings.broken:
            raise InputError("it needs a library")
    def probe(self, wait_s):
        return {name: Probe(self.link, 1.0) for name in self.channels}
    def build(self, context):
        return self
    def run(self, sink, stop):
        sink.link(self.link, "it is jammed")
        stop.wait()

class Dial(Tray):
    key, channel_model, table, link_model = "dial", Keys, None, None
    @classmethod
    def channel_defaults(cls, settings, kind):
        return {"scale": 7}
    def check(self):
        pass

class Lacking(Source):
    key, channel_model = "lacking", Keys

class Taken(Dial):
    key = "unit"

class Unlinked(Tray):
    key, table, channel_model = "unlinked", "others", Keys
"""
BROKEN = {
    "absent": ("no_such_module:Source", "No module named 'no_such_module'"),
    "keys": ("shapes:Keys", "not a subclass of nightflow_drivers.Source"),
    "lacking": ("shapes:Lacking", "it lacks build and probe"),
    "taken": ("shapes:Taken", 'the channel key "unit" is taken'),
    "unlinked": ("shapes:Unlinked", "link_key should name a field"),
}
FLOW = 'kind = "flow"\nunit = "m3/h"\n'


def install(site, name, points):
    """What an installer leaves of a distribution, and the environment that finds it."""
    info = site / f"{name.replace('-', '_')}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    lines = (f"[{g}]\n" + "".join(f"{k} = {v}\n" for k, v in p.items()) for g, p in points.items())
    (info / "entry_points.txt").write_text("".join(lines))
    paths = filter(None, [str(site), os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    site, project = tmp_path_factory.mktemp("site"), tomllib.loads(PYPROJECT)["project"]
    (site / "nightflow_gauge.py").write_text(MODULE)
    (site / "shapes.py").write_text(OTHER_SHAPES)
    points = {"tray": "shapes:Tray", "dial": "shapes:Dial"}
    points |= {name: target for name, (target, _) in BROKEN.items()}
    install(site, "shapes", {"nightflow.sources": points})
    return install(site, project["name"], project["entry-points"])


@pytest.fixture
def board(tmp_path):
    (tmp_path / "adc").mkdir()
    (tmp_path / "adc/in_voltage0_raw").write_text("420\n")
    return tmp_path / "adc"


@pytest.fixture
def run(tmp_path, env):
    def command(name, tables, *more):
        return nightflow(name, "-c", write_config(tmp_path, tables), *more, env=env)

    return command


def test_check_passes_it_and_names_each_broken_source(run):
    done = run("check", TABLES)
    assert (done.returncode, "OK (channels: 1" in done.stdout) == (0, True)
    for name, (_, cause) in BROKEN.items():
        assert re.search(f'source "{name}" of the package shapes .*{cause}', done.stdout)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (TABLES.replace('board = "adc"', 'board = "ad"'), 'gauge.board: "ad" is not in [boards]'),
        (TABLES.replace("poll_s", "pol_s"), 'pol_s: is not a known key; did you mean "poll_s"'),
        ("[trays.t]\nbroken = true", "trays.t: it needs a library"),
        (TABLES + "absent = {}", BROKEN["absent"][1]),
    ],
    ids=["link", "key", "own check", "broken package"],
)
def test_check_refuses(run, tables, cause):
    done = run("check", tables)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert cause in done.stderr


def test_probe(run, board):
    more = f"[trays.t]\n[channels.free]\n{FLOW}[channels.d]\n{FLOW}dial = {{}}\n"
    more += f"[channels.own]\n{FLOW}scale = 2\ndial = {{}}\n"
    rows = json.loads(run("probe", TABLES + more, "--json").stdout)["channels"]
    assert [(row["channel"], row["driver"], row["value"]) for row in rows] == [
        ("suction", "gauge", pytest.approx(4.2)),
        ("free", "tray", 1),
        ("d", "dial", 7),
        ("own", "dial", 2),
    ]


def test_doctor(run, board):
    more = f'[channels.lost]\n{FLOW}gauge = {{ board = "adc", file = "none" }}'
    done = run("doctor", TABLES + more)
    assert done.returncode == 1
    assert re.search(r"ok +boards\.adc +1 of 2 channels were read", done.stdout)
    assert re.search(r"failed +channels\.lost .*No such file", done.stdout)
    assert re.search(r"warning +sources .*no_such_module", done.stdout)


def test_readings_and_link_alarms(tmp_path, env, board, postgres_url):
    tables = f"{TABLES}[trays.t]\n[channels.free]\n{FLOW}[alarms]\nlink_delay_s = 0\n"

    def suction():
        return next(c for c in service.get("channels")["channels"] if c["channel"] == "suction")

    def down():
        alarms = service.get("alarms", kind="link_down")["alarms"]
        return {alarm["subject"] for alarm in alarms if alarm["state"] == "unacknowledged"}

    with Process(tmp_path, tables, postgres_url) as service:
        service.start(env=env)
        eventually(lambda: suction()["value"] == pytest.approx(4.2))
        assert suction()["link"] == "boards.adc"
        eventually(lambda: down() == {"trays.t"})
        unplugged = board.rename(tmp_path / "unplugged")
        eventually(lambda: down() == {"trays.t", "boards.adc"})
        unplugged.rename(board)
        eventually(lambda: down() == {"trays.t"})
