"""The page shows every message as the service's own translator does."""

import re
from typing import get_args

from nightflow.alarms import plant, system
from nightflow.alarms.days import how_sure
from nightflow.alarms.record import Key, blank
from nightflow.alarms.settings import Alarms
from nightflow.alarms.types import Action, AlarmState, Figures, Kind
from nightflow.language.translator import Translator
from nightflow.method import compare, messages
from nightflow.method.detection import evidence
from nightflow.outputs.web import STATIC
from nightflow_drivers.messages import PLACEHOLDER, Message, message
from tests.web.town import GONE, town

DECLARED = (*vars(messages).values(), *vars(evidence).values(), *compare.NAMES.values())
ENGLISH = re.compile(r"\b[a-z]{2,}\b")


def sources():
    paths = [*STATIC.rglob("*.js"), *(STATIC.parents[1] / "report").glob("*.*")]
    return "\n".join(path.read_text(encoding="utf-8") for path in paths)


def test_every_kind_state_and_action_of_an_alarm_has_a_name():
    named = set(re.findall(r"(\w+): t\(", sources()))
    assert {*get_args(Kind), *get_args(AlarmState), *get_args(Action)} <= named


def test_no_text_is_parsed_as_html():
    assert not re.search(
        r"innerHTML|outerHTML|insertAdjacentHTML|document\.write|\|safe", sources()
    )


def alarm_messages():
    record, settings = blank(Key("pressure_low", "north")), Alarms(head_low_m=20, head_delay_s=0)
    error = message("modbus.timeout", "unit {unit} does not answer within {n} s", unit=7, n=1)
    heard = plant.Heard(1.0, False, error, 1.0, 600)
    findings = [
        plant.silence(heard, "warning", 0, 1e6),
        plant.silence(heard._replace(last_s=None), "warning", 0, 1e6),
        plant.fault([heard], "warning", 0, 1e6),
        plant.fault([heard, heard], "warning", 0, 1e6),
        plant.pressure(record, settings, (12.5, 1e6), {}, 1e6)[0],
        system.link_down(error, 0, 3, "warning"),
        system.spool_filling(record, settings, 95, 0),
        system.disk_filling(record, settings, 5, 0),
        system.readings_dropped(record, "one", (5, 1), "critical", 0),
    ]
    sure = Figures(best_leak_m3=2.5, best_low_m3=1, best_high_m3=3)
    return [found.message for found in findings] + [how_sure(f) for f in (sure, Figures())]


def test_the_services_sentences(visit, tmp_path, postgres_url):
    sentences = alarm_messages() + [
        each.format(
            **{n: "2025-03-03" if s == "date" else 0.25 for n, s in PLACEHOLDER.findall(each)}
        )
        for each in DECLARED
        if isinstance(each, Message)
    ]
    sentences += [message("alarm.no_estimate", "", n=n) for n in (1, 3, 21, 12345)]
    with town(tmp_path, postgres_url, "") as service:
        page = visit(f"{service.url}/?lang=ru", GONE)
        page.wait_for_selector("nav")
        translate = """async codes => {
            const { said } = await import('/static/words.js');
            return codes.map((code) => said("in English", code));
        }"""
        translated = page.evaluate(translate, [each.coded for each in sentences])
    assert not [text for text in translated if ENGLISH.search(text) or "0.25" in text]
    assert [Translator("ru").said(text) for text in sentences] == translated
