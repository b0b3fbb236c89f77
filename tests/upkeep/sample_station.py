"""The station whose data is frozen at each release: it leaves a row in every table."""

import json
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tests.service.plant import START_S
from tests.support.basics import eventually
from tests.support.clock import ManualClock
from tests.support.mosquitto import Mosquitto
from tests.support.receivers import Mailbox, Webhook
from tests.support.service import running, write_config
from tests.upkeep.rig import DAY_S, counts

DAYS = 16
NOW = "2025-03-20T00:10:00+00:00"
# Figures that their definition fixes; a later release may improve the others.
DAY_KEYS = ("date", "status", "supplied_m3", "k_night", "formula", "leak_m3", "leak_percent")
# What operators did, and the ids that other systems hold, by route and key of its list.
KEPT = {
    "zones/north/exclusions": ("id", "from", "to", "reason", "author"),
    "zones/south/bills": ("id", "from", "to", "volume_m3", "author"),
    "zones/south/calibrations": ("id", "survey", "author"),
    "channels/outlet/exchanges": ("id", "time", "old_final", "new_start"),
    "channels/inlet/set-aside": ("id", "from", "to", "reason"),
    "leaks": ("id", "zone", "state", "assignee", "repaired_at"),
    "zones/south/findings": ("kind", "subject"),
}
STATION = """\
timezone = "UTC"
data_dir = "state"
database.keep_readings_days = 7
http.listen = "127.0.0.1:0"

[channels.outlet]
kind = "counter"
unit = "L"

[channels.inlet]
kind = "flow"
unit = "m3/h"

[channels.head]
kind = "pressure"
unit = "bar"
on_change = true

[zones.north]
inflow = ["outlet"]
alarms = { leak_percent = 5, nights = 1 }

[zones.south]
inflow = ["inlet"]
"""


class Peers(NamedTuple):
    """Their addresses differ from run to run, so their tables are not frozen."""

    broker: Mosquitto
    hook: Webhook
    mailbox: Mailbox

    def _broker(self):
        return f'\n[brokers.b]\nurl = "{self.broker.url}"\n'

    def forward(self, path):
        table = '[forward]\nbroker = "b"\nstation = "west"\nevery_s = 0.5\n'
        path.write_text(path.read_text() + self._broker() + table)

    def add_to(self, path):
        self.forward(path)
        tables = f"""{self.hook.table(extra='steps = ["leak"]')}
[channels.head.mqtt]
broker = "b"
topic = "plant/head"
value = "p"
frame = "n"
[mail]
server = "127.0.0.1:{self.mailbox.port}"
security = "none"
from = "station@example.org"
[reports.board]
every = "week"
to = ["board@example.org"]
"""
        path.write_text(path.read_text() + tables)

    def centre(self, folder, url=None):
        """The file of a centre for the station in `folder`."""
        tables = f'{self._broker()}[centre]\nbroker = "b"\ngateways = ["../station.toml"]\n'
        return write_config(folder / "centre", tables, url, top='data_dir = "state"')


@contextmanager
def peers(folder):
    with Mosquitto(folder) as broker, Webhook() as hook, Mailbox() as mailbox:
        yield Peers(broker, hook, mailbox)


def leak_alarms(service):
    found = service.get("alarms")["alarms"]
    keys = ("id", "zone", "active", "acknowledged")
    return [{key: a[key] for key in keys} for a in found if a["kind"] == "leak_threshold"]


def observe(service, last):
    days = service.get("zones/north/days", to=last)["days"]
    hours = service.get("channels/outlet/hours", from_="2025-03-03", to="2025-03-04")["hours"]
    return {
        "days": [{key: day[key] for key in DAY_KEYS} for day in days],
        "first_hours": [[hour["start"], hour["volume_m3"]] for hour in hours[:24]],
        "alarms": leak_alarms(service),
    }


def listed(service, route, keys):
    rows = service.get(route)[route.rpartition("/")[2].replace("-", "_")]
    return [{key: row[key] for key in keys} for row in rows]


def inlet_flows():
    """Ten weeks, with a frozen meter, a leak that is repaired and one that still runs."""
    day = np.arange(-54 * 24, DAYS * 24) / 24
    use_m3h = np.tile([30, 20, 18, 18, 22, 40] + [70] * 18, len(day) // 24)
    flow_m3h = use_m3h * np.random.default_rng(1).normal(1, 0.02, len(day)) + 4
    flow_m3h += 12 * ((day >= -21) & (day < -7.5)) + 9 * (day >= 7)
    flow_m3h[(day >= -30) & (day < -29)] = 55.5
    return START_S + DAY_S * day, flow_m3h.round(2)


def record(service):
    def post(route, body=None):
        response = service.http.post(f"/api/v1/{route}", json=body)
        assert response.is_success, response.text

    flushing = {"from": "2025-03-05T00:00:00Z", "to": "2025-03-06T00:00:00Z", "reason": "промывка"}
    post("zones/north/exclusions", flushing)
    time_s, litres = counts(DAYS)
    assert time_s[-12] == START_S + 15 * DAY_S + 13 * 3600
    count = {"old_final": litres[-12], "new_start": litres[-12]}
    post("channels/outlet/exchanges", {"time": "2025-03-18T13:00:00Z", **count})
    noon = "2025-03-17T12:00:00Z"
    post("channels/inlet/set-aside", {"from": noon, "to": noon, "reason": "meter test"})
    january = {"zone": "south", "from": "2025-01-08", "to": "2025-01-31"}
    post("bills", [january | {"customer": name, "volume_m3": 16_500} for name in "AB"])
    service.settle()
    post("zones/south/calibrations", {"from": "2025-01-13", "to": "2025-01-26", "leak_m3h": 4})
    running_leak, old_leak = service.get("leaks", zone="south")["leaks"]
    post(f"leaks/{old_leak['id']}/repair", {"time": "2025-02-23T12:00:00Z", "comment": "хомут"})
    post(f"leaks/{running_leak['id']}/assign", {"assignee": "Crew 2"})
    service.settle()
    (alarm,) = eventually(lambda: service.clock.advance(1) or leak_alarms(service))
    post(f"alarms/{alarm['id']}/acknowledge")
    eventually(lambda: leak_alarms(service)[0]["acknowledged"])


def hear_the_head(service, broker, frame):
    def is_heard():
        broker.publish("plant/head", json.dumps({"p": frame, "n": frame}))
        return (last := service.health.last.get("head")) and last.value == frame

    eventually(is_heard)


def let_the_mailer_look(service):
    eventually(lambda: service.clock.holds("reports"))
    service.clock.advance(301)
    eventually(lambda: service.clock.holds("reports"), 120)


@contextmanager
def lived_in(path, token, others):
    """The running station after some weeks, whose webhook has taken no notice yet."""
    clock, others.hook.status = ManualClock(), 503
    clock.advance(DAYS * DAY_S + 600)
    with running(path, clock) as service:
        service.http.headers["Authorization"] = f"Bearer {token}"
        service.push("outlet", *counts(DAYS))
        service.push("inlet", *inlet_flows())
        hear_the_head(service, others.broker, 3)
        service.settle()
        record(service)
        let_the_mailer_look(service)
        assert len(others.mailbox.mails) == 1
        service.settle()
        yield service
