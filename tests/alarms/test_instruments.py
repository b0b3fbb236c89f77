"""Findings as alarms, notices and bits."""

from typing import get_args

import numpy as np
import pytest

from nightflow.alarms import days, instruments
from nightflow.alarms.record import Command, Key, blank
from nightflow.method.types import Finding, FindingKind
from nightflow.outputs import tags
from tests.alarms.rig import DAY, HOUR, after_days, brief, listed, live_through, waiting
from tests.alarms.test_rules import LEVELS, day, judge_threshold, moved, zone_at
from tests.service.plant import START_S, STATION, hourly
from tests.support.basics import eventually
from tests.support.receivers import Webhook
from tests.support.service import running, write_config


def found(kind, days_on=9, ended_s=None):
    raised_s = START_S + days_on * DAY
    return Finding(kind, raised_s, raised_s - 6 * HOUR, ended_s, f"Check: {kind}.", "outlet")


def judged(record, *findings, **more):
    zone = zone_at(10, findings=findings, **more)
    return moved(record, instruments.instrument_alarm(record, zone), zone.now_s)


def test_each_finding_has_a_bit_and_only_an_instrument_has_an_alarm():
    assert set(tags.FINDING_BITS) == set(get_args(FindingKind))
    raised = {
        kind: [a for a in instruments.FINDINGS if judged(blank(Key(a, "n")), found(kind)).active]
        for kind in get_args(FindingKind)
    }
    assert {kind: alarms for kind, alarms in raised.items() if alarms} == {
        "meter_frozen": ["meter_fault"],
        "no_flow": ["meter_fault"],
        "reverse_flow": ["meter_fault"],
        "pressure_fault": ["pressure_fault"],
        "clock_shift": ["clock_shift"],
    }


def test_a_fault_names_its_instrument_and_another_fault_calls_again():
    record = judged(blank(Key("meter_fault", "north")), frozen := found("meter_frozen", 5))
    assert (record.message, record.fresh) == ("Instrument: outlet. Check: meter_frozen.", True)
    record = moved(record, Command("acknowledged", "duty"), 0)
    assert judged(record, frozen) is record
    assert judged(record, frozen, found("reverse_flow")).state == "unacknowledged"
    assert judged(record, found("meter_frozen", 5, START_S + 9 * DAY)).state == "normal"
    assert not judged(blank(record.key), frozen, history_until_s=START_S + 10 * DAY).fresh


def test_a_threshold_quotes_a_transfer_and_yields_to_a_meter_fault():
    zone = zone_at(9, LEVELS, findings=[found("transfer"), found("learning")])
    record = judge_threshold(blank(Key("leak_threshold", "north")), zone, [day(8, 40)])
    assert record.message.endswith("(calibrated). Check: transfer.")
    zone = zone_at(9, LEVELS, findings=[found("meter_frozen")])
    assert not judge_threshold(record, zone, [day(7), day(8, None)]).active
    empty = [day(number, None) for number in (6, 7, 8)]
    assert (
        days.no_estimate(blank(Key("no_estimate", "north")), zone, empty, 0).action == "suppressed"
    )


@pytest.mark.parametrize(("kind", "flow_m3h"), [("meter_frozen", 131.7), ("no_flow", 0.0)])
def test_a_faulty_meter_is_one_alarm_and_no_burst(tmp_path, postgres_url, kind, flow_m3h):
    times_s, flows = hourly(33)
    flows = flows * (1 + 0.02 * np.random.default_rng(0).standard_normal(len(flows)))
    flows[30 * 24 + 12 : 31 * 24 + 12] = flow_m3h
    known = 31 * 24 + 13
    with Webhook() as hook:
        config = write_config(tmp_path, STATION + hook.table(), postgres_url)
        with running(config, after_days((known - 1) / 24)) as service:
            service.push("outlet", times_s[: known - 1], flows[: known - 1])
            (alarm,) = listed(service)
            assert (alarm["kind"], alarm["figures"]["figure"]) == ("meter_fault", kind)
            assert "outlet" in alarm["message"]
            eventually(lambda: not waiting(service))
            (notice,) = hook.notices
            assert notice["title"] == "Warning: north, outlet: the flow cannot be believed"
            zone = service.snapshots.zone("north")
            shown = {tag.name: tag.read(zone, 0).value for tag in tags.ZONE_TAGS}
            assert shown["alarm_bits"] == 1 << 12
            assert shown["finding_bits"] & 0b111 == 1 << tags.FINDING_BITS[kind]
            live_through(service, 1.5 * DAY, times_s[known - 1 :], flows[known - 1 :])
            assert brief(service, active=True) == []


def test_a_change_of_pressure_is_journalled_once_and_calls_nobody(tmp_path, postgres_url):
    rng, (times_s, flows) = np.random.default_rng(0), hourly(40)
    flows = flows * (1 + 0.02 * rng.standard_normal(len(flows)))
    heads_m = 50 + 0.3 * rng.standard_normal(len(flows)) - 15 * (times_s >= START_S + 35 * DAY)
    body = STATION + 'pressure = "head"\n[channels.head]\nkind = "pressure"\nunit = "m"\n'
    with Webhook() as hook:
        body += hook.table(extra='steps = ["finding"]')
        with running(write_config(tmp_path, body, postgres_url), after_days(34)) as service:
            for start, end in zip((0, *range(35, 40)), range(35, 41), strict=True):
                part = slice(24 * start, 24 * end)
                with service.alarms.lock:
                    service.clock.advance(DAY)
                    service.push("head", times_s[part], heads_m[part])
                    live_through(service, 0, times_s[part], flows[part])
                assert listed(service) == []
            (line,) = service.get("alarms/journal", kind="finding")["journal"]
            assert line["data"]["kind"] == "pressure_change"
            assert eventually(lambda: hook.notices)[0]["type"] == "finding.found"
