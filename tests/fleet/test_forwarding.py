"""Whatever happens on the way, the centre ends with what the gateway has."""

import numpy as np

from nightflow.fleet import gateway as link
from nightflow.fleet import wire
from nightflow.ingest import storing
from nightflow.ingest.importing import import_readings
from nightflow.store.batch import Batch
from nightflow.store.restamp import Correction
from nightflow_drivers import Reading
from tests.fleet.rig import (
    DAY_S,
    HOUR_S,
    METER,
    NOW_S,
    hourly,
    is_sent,
    is_up,
    link_error,
    reload,
    rows,
    stored,
)
from tests.support.basics import eventually

SPARE = '[channels.spare]\nkind = "counter"\nunit = "m3"\n'


def store_in_era(gateway, era, times_s, values):
    batch = Batch.of(
        [Reading("outlet", t, v, 1) for t, v in zip(times_s, values, strict=True)], era
    )
    storing.store(gateway.config, gateway.database, batch)


def correct(gateway, *correction):
    storing.correct(gateway.config, gateway.database, Correction(*correction), NOW_S)


def status(fleet, column):
    """None until the forwarder has begun."""
    return rows(fleet.url("north"), f"SELECT (SELECT {column} FROM forward_status)")[0][0]


def test_the_brokers_acknowledgement_is_not_enough(fleet):
    with fleet.gateway() as gateway:
        gateway.push("outlet", *hourly(48))
        eventually(lambda: link_error(gateway) == "the centre is not listening")
        assert status(fleet, "queued_readings") == 48
        with fleet.deaf_member() as taken:
            eventually(lambda: taken)
            assert status(fleet, "queued_readings") == 48
            with fleet.centre():
                assert fleet.agrees() == 48
                assert is_up(gateway, "forward")


def test_history_imports_and_times_without_forwarding_arrive(fleet, monkeypatch):
    monkeypatch.setattr(link, "_MOST_READINGS", 70)
    times_s, counts = hourly(400)
    with fleet.centre(), fleet.gateway(forward=None) as gateway:
        gateway.push("outlet", times_s[:300], counts[:300])
        reload(gateway, fleet.file())
        assert fleet.agrees() == 300

        series = {"outlet": (times_s[100:320], counts[100:320] + 1)}
        import_readings(gateway.config, gateway.database, series, replace=True)
        gateway.push("outlet", times_s[:5], counts[:5] + 7)  # the first value stands
        assert fleet.agrees() == 320
        assert stored(fleet.url("centre"), "north.outlet")[100][1] == counts[100] + 1

        reload(gateway, fleet.file(forward=None))
        eventually(lambda: rows(fleet.url("north"), "SELECT offered FROM forward_state") == [([],)])
        gateway.push("outlet", times_s[320:], counts[320:])
        reload(gateway, fleet.file())
        assert fleet.agrees() == 400


def test_history_can_be_limited(fleet):
    with fleet.centre(), fleet.gateway(forward=None) as gateway:
        gateway.push("outlet", *hourly(100))
        reload(gateway, fleet.file(forward="history_days = 2"))
        eventually(lambda: is_sent(fleet.url("north")))
    assert len(stored(fleet.url("centre"), "north.outlet")) == 48


def test_a_correction_moves_one_stations_readings_and_late_copies_change_nothing(fleet):
    times_s, counts = hourly(24, NOW_S - 5 * DAY_S)
    with (
        fleet.broker.listen("nightflow-fleet/north/data") as sent,
        fleet.centre(["north", "south"]),
        fleet.gateway("north") as north,
        fleet.gateway("south") as south,
    ):
        for gateway in (north, south):
            store_in_era(gateway, 7, times_s, counts)
        assert fleet.agrees("north") == fleet.agrees("south") == 24
        correct(north, 7, times_s[0], times_s[-1], 5 * DAY_S, 0)
        assert fleet.agrees("north") == fleet.agrees("south") == 24
        assert stored(fleet.url("centre"), "north.outlet")[0][0].timestamp() == NOW_S - DAY_S

        copies = [m.payload for m in sent if wire.decode(m.payload).readings]
        fleet.broker.publish("nightflow-fleet/north/data", *copies)
        north.push("outlet", [NOW_S], [counts[-1]])
        assert copies
        assert fleet.agrees("north") == 25


def test_an_overflow_is_sent_from_the_history_even_across_a_correction(fleet):
    times_s, counts = hourly(3000, NOW_S - 200 * DAY_S)
    with fleet.centre():
        fleet.file(forward="max_mb = 0.01")
    with fleet.gateway(forward="max_mb = 0.01") as gateway:
        with fleet.centre():
            eventually(lambda: is_sent(fleet.url("north")))
        store_in_era(gateway, 9, times_s, counts)
        correct(gateway, 9, times_s[0], times_s[-1], 200 * DAY_S, 0)
        eventually(lambda: status(fleet, "overflowed_readings") == 3000)
        assert status(fleet, "queued_readings") == 0
        with fleet.centre():
            assert fleet.agrees() == 3000
        assert status(fleet, "lost_readings") == gateway.intake.spool.dropped == 0


def test_what_retention_or_damage_takes_first_is_counted(fleet):
    url, top = fleet.url("north"), "database.keep_readings_days = 400"
    with fleet.gateway(forward="max_mb = 0.01", top=top) as gateway:
        eventually(lambda: link_error(gateway))  # else its first message would hold them all
        gateway.push("outlet", *hourly(1000))
        eventually(lambda: status(fleet, "overflowed_readings") == 1000)
        rows(url, "DELETE FROM readings WHERE time < to_timestamp(%s)", NOW_S - 900 * HOUR_S)
        rows(url, "INSERT INTO forward_queue (readings, batch) VALUES (3, 'torn')")
        gateway.clock.advance(360 * DAY_S)
        eventually(lambda: status(fleet, "lost_readings"))
        with fleet.centre():
            assert fleet.agrees() == 900
        assert status(fleet, "lost_readings") == gateway.intake.spool.dropped == 103


def test_a_centre_that_has_lost_its_database_is_filled_again(fleet):
    with fleet.gateway() as gateway:
        gateway.push("outlet", *hourly(48))
        with fleet.centre():
            assert fleet.agrees() == 48
        with fleet.centre(url=fleet.url("new")):
            assert fleet.agrees(centre="new") == 48


def test_a_replaced_gateway_carries_on_and_a_twin_is_reported(fleet):
    times_s, counts = hourly(48)
    period = {"from": "2025-03-08T01:00:00Z", "to": "2025-03-08T05:00:00Z"}
    with fleet.centre() as centre:
        with fleet.gateway() as old:
            old.push("outlet", times_s[:24], counts[:24])
            old.http.post("/api/v1/zones/town/exclusions", json=period).raise_for_status()
            eventually(lambda: centre.get("zones/north.town/exclusions")["exclusions"])
            assert fleet.agrees() == 24
        with fleet.gateway("new", station="north") as new:
            new.push("outlet", times_s[24:], counts[24:])
            eventually(lambda: len(stored(fleet.url("centre"), "north.outlet")) == 48)
            assert len(centre.get("zones/north.town/exclusions")["exclusions"]) == 1
            assert not link_error(new)
            with fleet.gateway():
                eventually(lambda: link_error(new) == 'another gateway is sending as "north"')


def test_operators_records_reach_the_centre_and_change_its_days(fleet):
    times_s, counts = hourly(120)
    counts = np.where(times_s > NOW_S - 40 * HOUR_S, counts - counts[78], counts)
    period = {"from": "2025-03-07T01:00:00Z", "to": "2025-03-07T05:00:00Z", "reason": "Пожар"}
    exchange = {"time": "2025-03-08T20:30:00Z", "old_final": counts[80] + 9, "new_start": 120}
    with fleet.centre() as centre, fleet.gateway() as gateway:

        def same_days():
            gateway.settle()
            days = gateway.get("zones/town/days")
            eventually(lambda: centre.get("zones/north.town/days") == days)
            return days

        gateway.push("outlet", times_s, counts)
        plain = same_days()
        paths = []
        for path, body in (
            ("zones/town/exclusions", period),
            ("channels/outlet/exchanges", exchange),
        ):
            reply = gateway.http.post(f"/api/v1/{path}", json=body).raise_for_status()
            paths.append(f"/api/v1/{path}/{reply.json()['id']}")
        assert same_days() != plain
        for path in paths:
            kind = path.split("/")[-2]
            (copy,) = centre.get(f"{path.split('/')[3]}/north.{path.split('/')[4]}/{kind}")[kind]
            assert copy.get("reason", "Пожар") == "Пожар"
            gateway.http.delete(path).raise_for_status()
        assert same_days() == plain


def test_unconfigured_channels_are_kept_up_to_a_limit_and_completed_later(fleet):
    times_s, counts = hourly(72)
    period = {"from": "2025-03-08T01:00:00Z", "to": "2025-03-08T05:00:00Z"}
    body = METER + SPARE + '[zones.hill]\ninflow = ["spare"]\n'
    with (
        fleet.centre(keys="max_unconfigured_readings = 10") as centre,
        fleet.gateway(body=body) as gateway,
    ):
        gateway.http.post("/api/v1/zones/hill/exclusions", json=period).raise_for_status()
        gateway.push("spare", times_s[:24], counts[:24])
        assert fleet.agrees(channel="spare") == 24
        gateway.push("spare", times_s[24:71], counts[24:71])
        gateway.push("outlet", times_s, counts)
        assert fleet.agrees() == 72
        assert len(stored(fleet.url("centre"), "north.spare")) == 24
        eventually(lambda: link_error(gateway).endswith("has no room for, spare"))

        reload(centre, fleet.centre_file())
        gateway.push("spare", times_s[71:], counts[71:])
        assert fleet.agrees(channel="spare") == 72
        eventually(lambda: centre.get("zones/north.hill/exclusions")["exclusions"])
        gateway.settle()
        eventually(lambda: centre.get("zones/north.hill/days") == gateway.get("zones/hill/days"))
        assert not link_error(gateway)


def test_a_message_too_large_for_the_broker_is_made_smaller(fleet):
    with (fleet.broker.folder / "mosquitto.conf").open("a") as file:
        print("max_packet_size 20000", file=file)
    fleet.broker.restart()
    with fleet.gateway() as gateway:
        gateway.push("outlet", NOW_S - np.arange(5000.0), np.random.default_rng(1).random(5000))
        with fleet.centre():
            assert fleet.agrees() == 5000
