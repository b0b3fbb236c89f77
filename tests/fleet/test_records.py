"""A gateway and its centre agree on what operators recorded, and on who the gateway is."""

import secrets
from types import SimpleNamespace

import numpy as np
import pytest

from nightflow.config import load_config
from nightflow.fleet import copies, wire
from nightflow.ingest.importing import import_readings
from nightflow.store import set_aside
from nightflow.store.batch import Batch
from nightflow.store.records import Record
from nightflow.upkeep import changes
from nightflow.upkeep.backup import back_up
from nightflow.upkeep.restore import restore
from tests.fleet.rig import DAY_S, METER, NOW_S, hourly, link_error, rows, stored
from tests.fleet.test_centre import readings, send
from tests.support.basics import eventually

FIRE = {"from": "2025-03-07T01:00:00Z", "to": "2025-03-07T05:00:00Z", "reason": "Пожар"}
FLUSHING = {"from": "2025-03-08T01:00:00Z", "to": "2025-03-08T05:00:00Z", "reason": "flushing"}


def reasons(service, zone):
    return [it["reason"] for it in service.get(f"zones/{zone}/exclusions")["exclusions"]]


def exclude(service, zone, period):
    reply = service.http.post(f"/api/v1/zones/{zone}/exclusions", json=period)
    return f"/api/v1/zones/{zone}/exclusions/{reply.json()['id']}"


def faults(centre):
    return [a["message"] for a in centre.get("alarms")["alarms"] if a["kind"] == "service_fault"]


def test_records_travel_both_ways_and_give_the_same_days(fleet, monkeypatch):
    monkeypatch.setattr(copies, "_PAGE_RECORDS", 2)
    bills = [
        {"zone": "north.town", "from": f"2025-0{n}-01", "to": f"2025-0{n}-28", "volume_m3": 28000}
        for n in (1, 2)
    ]
    with fleet.centre() as centre, fleet.gateway() as gateway:
        gateway.push("outlet", *hourly(60 * 24))
        gateway.settle()
        centre.http.post("/api/v1/bills", json=bills).raise_for_status()
        exclude(centre, "north.town", FIRE)
        survey = {"from": "2025-03-01", "to": "2025-03-09", "leak_m3h": 3}
        gateway.http.post("/api/v1/zones/town/calibrations", json=survey).raise_for_status()
        eventually(lambda: reasons(gateway, "town") == ["Пожар"])
        assert len(gateway.get("zones/town/bills")["bills"]) == 2
        gateway.settle()
        days = gateway.get("zones/town/days")
        assert days["days"][-1]["calibrated"]
        eventually(lambda: centre.get("zones/north.town/days") == days)

        gateway.http.delete(exclude(gateway, "town", FIRE)).raise_for_status()
        eventually(lambda: reasons(centre, "north.town") == [])
    query = "SELECT kind, action, message FROM alarm_journal WHERE alarm_id = 0 AND kind <> 'leak'"
    journals = [sorted(rows(fleet.url(name), query)) for name in ("north", "centre")]
    assert journals[0] == journals[1]
    assert len(journals[0]) == 4


def test_a_restored_gateway_gets_back_what_was_recorded_since(fleet):
    backup = fleet.folder / "backup.zip"
    with fleet.centre() as centre:
        with fleet.gateway() as gateway:
            fire = exclude(gateway, "town", FIRE)
            eventually(lambda: reasons(centre, "north.town"))
            back_up(gateway.config, backup, gateway.clock)
            gateway.http.delete(fire)
            exclude(gateway, "town", FLUSHING)
            eventually(lambda: reasons(centre, "north.town") == ["flushing"])
        restore(load_config(fleet.file("new", station="north")), backup)
        with fleet.gateway("new", station="north") as restored:
            eventually(lambda: reasons(restored, "town") == ["flushing"])
            assert reasons(centre, "north.town") == ["flushing"]
            assert not faults(centre)


@pytest.mark.parametrize("body", [{"from_s": 1}, {"from_s": "1", "to_s": 2, "reason": ""}])
def test_a_damaged_period_set_aside_is_passed_over(body):
    def is_readable(body):
        record = Record(set_aside.KIND, "1", body, "a", 0, None, "")
        return copies._is_readable(SimpleNamespace(name="outlet"), record)

    assert is_readable({"from_s": 1, "to_s": 2.5, "reason": ""})
    assert not is_readable(body)


def test_a_channel_is_renamed_at_both_ends(fleet):
    times_s, counts = hourly(72)
    with fleet.centre(), fleet.gateway() as gateway:
        gateway.push("outlet", times_s[:48], counts[:48])
        assert fleet.agrees() == 48
    body = METER.replace("outlet", "main")
    changes.rename(load_config(fleet.file(body=body)), "outlet", "main")
    with fleet.centre(), fleet.gateway(body=body) as gateway:
        gateway.push("main", times_s[48:], counts[48:])
        eventually(lambda: stored(fleet.url("centre"), "north.main"))
    changes.rename(load_config(fleet.centre_file()), "north.outlet", "north.main")
    assert fleet.agrees(channel="main") == len(times_s)


def of_release_1_0_0(number, origin=None, days=(), *steps):
    periods = [("town", NOW_S - n * DAY_S, NOW_S - n * DAY_S + 9, f"{n}", "ann") for n in days]
    listed = origin and wire.Records(origin=origin, exclusions=periods, exchanges=[])
    return wire.encode(wire.Message(secrets.token_hex(8), number, 30, steps, listed))


def test_release_1_0_0_removes_by_omission_unless_it_was_restored(fleet):
    with fleet.centre() as centre:
        for number, days in enumerate([(3, 2), (2,), (2, 1)], 1):
            send(fleet, "north", of_release_1_0_0(number, "one", days))
        assert reasons(centre, "north.town") == ["2", "1"]
        assert send(fleet, "north", of_release_1_0_0(2, "one", [2]))["messages"] == 3
        send(fleet, "north", of_release_1_0_0(4, "one", [2]))
        assert reasons(centre, "north.town") == ["2", "1"]
        send(fleet, "north", of_release_1_0_0(5, "one", []))
        assert reasons(centre, "north.town") == ["1"]


def test_a_second_gateway_is_refused_while_the_first_is_heard(fleet):
    with fleet.centre() as centre:
        send(fleet, "north", of_release_1_0_0(1, "one", (), readings(24)))
        first = stored(fleet.url("centre"), "north.outlet")
        other = of_release_1_0_0(2, "two", [1], readings(48, replace=True, add=5))
        assert send(fleet, "north", other)["error"] == 'another gateway is sending as "north"'
        assert send(fleet, "north", of_release_1_0_0(2))["messages"] == 2
        assert "two gateways are sending" in eventually(lambda: faults(centre))[0]
        assert stored(fleet.url("centre"), "north.outlet") == first
        assert reasons(centre, "north.town") == []


def test_one_that_takes_a_silent_name_changes_no_past_reading_and_gives_way(fleet):
    times_s, counts = hourly(72)
    with fleet.centre() as centre:
        with fleet.gateway() as first:
            first.push("outlet", times_s[:48], counts[:48])
            assert fleet.agrees() == 48
        with fleet.gateway("other", station="north") as other:
            import_readings(other.config, other.database, {"outlet": (times_s + 60, 10 * counts)})
            assert "sent other readings" in eventually(lambda: faults(centre))[0]
            found = stored(fleet.url("centre"), "north.outlet")
            assert found[:48] == stored(fleet.url("north"), "outlet")
            with fleet.gateway() as first:
                first.push("outlet", times_s[48:], counts[48:])
                assert fleet.agrees() == 72
                eventually(lambda: link_error(other) == 'another gateway is sending as "north"')
                first.settle()
                days = first.get("zones/town/days")
                eventually(lambda: centre.get("zones/north.town/days") == days)


def test_a_copy_of_a_card_is_told_from_a_restart(fleet):
    def sent(number, run):
        sync = wire.Sync(origin="one", run=run, after=0)
        message = wire.Message(secrets.token_hex(8), number, 30, (), None, sync)
        return send(fleet, "north", wire.encode(message))

    with fleet.centre() as centre:
        assert [sent(n, run)["messages"] for n, run in enumerate("abb", 1)] == [1, 2, 3]
        assert rows(fleet.url("centre"), "SELECT conflict FROM fleet_stations") == [(None,)]
        assert sent(4, "a")["messages"] == 4
        assert sent(5, "b")["taken"]
        assert eventually(lambda: faults(centre))


def test_the_end_of_a_held_value_is_forwarded():
    batch = Batch.of_series("outlet", np.array([NOW_S]), np.array([np.nan]))
    message = wire.Message("0" * 16, 1, 30, [wire.Readings(batch)])
    assert np.isnan(wire.decode(wire.encode(message)).steps[0].batch.rows["value"]).all()
