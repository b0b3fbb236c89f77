"""What release 1.0.0 stored in English reads in Russian."""

import gzip
import json
import re

import psycopg
import pytest

from nightflow.config import load_config
from nightflow.language.release_1_0_0 import stored_message, wordings
from nightflow.language.translator import Translator
from nightflow.outputs.notify import wording
from nightflow.series.types import Repair
from nightflow.store import alarms, channels, hours, outbox, zones
from nightflow.store.migrate import migrate
from nightflow_drivers.messages import PLACEHOLDER, message
from tests.upkeep.freeze_release import RELEASES

RELEASE = RELEASES / "1.0.0"


def is_russian(text):
    return re.search("[а-я]", text) and not re.search(r"\b[a-z]{2,}\b", text)


@pytest.fixture
def stored(postgres_url):
    with psycopg.connect(postgres_url) as connection:
        connection.execute(gzip.decompress((RELEASE / "database.sql.gz").read_bytes()))
    with psycopg.connect(postgres_url) as connection:
        connection.execute(  # the frozen station had no event
            "INSERT INTO events (zone_id, raised_at, started_at, size_m3h, kind, evidence) "
            "SELECT id, now(), now(), 5, 'burst', %s FROM zones",
            ["The flow has been far above the usual for 180 minutes, and the head fell by 3.0 m."],
        )
        migrate(connection)
        yield connection


def test_its_days_events_alarms_and_journal(stored):
    ((zone_id, _, summary),) = zones.summaries(stored, list(zones.revisions(stored)))
    days = zones.days(stored, zone_id, "2000-01-01", "2100-01-01", 1000)
    events = zones.events(stored, zone_id, 0, 4e9, 100)
    records = [record for _, record in alarms.changed_since(stored, 0)]
    journal = alarms.read_journal(stored, alarms.Search(0, 4e9), 100)
    assert days and events and records and journal
    pairs = [(day["reason"], day["reason_code"]) for day in (*days, summary["day"])]
    pairs += [p for day in days for p in zip(day["warnings"], day["warning_codes"], strict=True)]
    pairs += [(row.message, row.message_code) for row in journal]
    texts = [summary["newest"][2], *(e.evidence for e in events)]
    pairs += [(text, text.coded) for text in (*texts, *(r.coded_message for r in records))]
    for english, coded in pairs:
        assert is_russian(Translator("ru").said(english, coded)), english
        assert Translator("en").said(english, coded) == english


def test_a_notice_that_it_left_in_the_outbox(stored):
    query = "SELECT record FROM alarms WHERE kind = 'leak_threshold'"
    notice = {
        "id": "n",
        "event": "raised",
        "time_s": 0,
        "alarm": stored.execute(query).fetchone()[0],
    }
    stored.execute(
        "INSERT INTO outbox (alarm_id, created_at, target, event, notice) "
        "VALUES (1, now(), 'duty', 'raised', %s)",
        [json.dumps(notice)],
    )
    found = outbox.claim(stored, "duty", 0).notice
    _, text = wording.words(load_config(RELEASE / "station.toml"), found, "ru")
    assert text.startswith("По формуле утечка за") and is_russian(text.splitlines()[0])


def test_repairs_and_errors_keep_their_codes_beside_its_own(stored):
    (channel,) = stored.execute("SELECT min(id) FROM channels").fetchone()
    span, new = (channel, 0, 1000), message("of.a.plugin", "stuck at {n}", n=3)
    hours.replace_repairs(stored, [span], [(channel, Repair(10, 20, "stuck", new))])
    channels.save_faults(stored, {channel: channels.ChannelState(error=new, error_since_s=1.0)})

    def read():
        return hours.repairs(stored, span, 1)[0].detail, channels.states(stored)[channel].error

    assert [text.coded for text in read()] == [new.coded, new.coded]
    old = "the count went from 65530 to 4, wrapping at 65536", "unit 7 does not answer within 1 s"
    stored.execute("UPDATE repairs SET detail = %s, detail_code = NULL", old[:1])
    stored.execute("UPDATE channel_states SET error = %s, error_code = NULL", old[1:])
    assert all(is_russian(Translator("ru").said(text)) for text in read())


def test_each_of_its_sentences_finds_its_own_code():
    for code, forms in wordings().items():
        for form in [forms] if isinstance(forms, str) else forms:
            assert stored_message(PLACEHOLDER.sub("7", form)).coded["code"] == code
