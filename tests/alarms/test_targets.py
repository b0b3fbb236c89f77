"""Each kind of target, and `nightflow notify-test`."""

import subprocess
from base64 import b64encode
from dataclasses import replace
from typing import get_args

import pytest

from nightflow.alarms.types import Alarm, Figures, Kind, Notice
from nightflow.config import load_config
from nightflow.config.notify import Target
from nightflow.outputs.notify import apprise_process, sender, wording
from nightflow.outputs.notify.errors import Undelivered
from nightflow.outputs.notify.targets import senders, trial
from nightflow.outputs.notify.webhook import signature
from nightflow_drivers import InputError
from tests.service.plant import START_S, STATION
from tests.support.basics import free_port, nightflow, program
from tests.support.receivers import SECRET, Mailbox, Webhook
from tests.support.service import write_config


def configured(tmp_path, body):
    return load_config(write_config(tmp_path, body, timezone="Europe/Samara"))


def send_trial(tmp_path, body):
    senders(configured(tmp_path, body))["hook"](trial(START_S), START_S)


def test_the_signature_is_that_of_the_standard_webhooks_example():
    target = Target(webhook="http://127.0.0.1/", secret="whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw")
    signed = signature(
        target.key, "msg_p5jXN8AQM9LWM0D4loKWxJek", 1614265330, b'{"test": 2432232314}'
    )
    assert signed == "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="


def test_a_webhook_takes_a_login_and_any_path(tmp_path):
    with Webhook() as hook:
        hook.url = hook.url.replace("//", "//duty:p%40ss@") + "/север?key=a%2Fb"
        send_trial(tmp_path, hook.table())
    (call,) = hook.calls
    assert call.is_signed
    assert call.json["id"] == call.headers["webhook-id"]
    assert call.path == "/hook/%D1%81%D0%B5%D0%B2%D0%B5%D1%80?key=a%2Fb"
    assert call.headers["Authorization"] == "Basic " + b64encode(b"duty:p@ss").decode()


@pytest.mark.parametrize("status", [302, 307, 404, 500])
def test_only_a_2xx_is_a_delivery(tmp_path, status):
    with Webhook() as hook:
        hook.status = status
        with pytest.raises(Undelivered, match=f"HTTP status {status}"):
            send_trial(tmp_path, hook.table())
    assert len(hook.calls) == 1


def test_a_webhook_that_hangs_is_given_up(tmp_path):
    with Webhook() as hook, pytest.raises(Undelivered, match="in time"):
        hook.answering.clear()
        send_trial(tmp_path, hook.table(extra="timeout_s = 0.1"))


def test_a_certificate_must_be_trusted(tmp_path):
    files = tmp_path / "cert.pem", tmp_path / "key.pem"
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=hook"
    options += " -addext subjectAltName=IP:127.0.0.1"
    call = [program("openssl"), *options.split(), "-out", files[0], "-keyout", files[1]]
    subprocess.run(call, check=True, capture_output=True)
    with Webhook(files) as hook:
        with pytest.raises(Undelivered, match="certificate is not trusted"):
            send_trial(tmp_path, hook.table())
        send_trial(tmp_path, hook.table(extra='ca_file = "cert.pem"'))
        assert len(hook.notices) == 1
        with pytest.raises(InputError, match=r"notify\.hook\.ca_file: cannot read"):
            send_trial(tmp_path, hook.table(extra='ca_file = "absent.pem"'))


def test_a_users_text_stays_text_in_a_mail(tmp_path):
    label = 'label = "Север <b>&\\r\\nBcc: other@example.org"'
    alarm = Alarm(
        *(7, "burst", "north", "north", "critical", "unacknowledged", True, False, "A burst."),
        *(START_S, START_S, Figures(since_s=START_S - 3600), ("north",)),
    )
    with Mailbox() as box:
        send = senders(configured(tmp_path, STATION + label + box.table()))["mail"]
        send(Notice("n-1", "raised", START_S, alarm), START_S)
    (mail,) = box.mails
    assert mail.subject == "Critical: Север <b>& Bcc: other@example.org (north): burst"
    assert "Since: 2025-03-03 03:00 (Europe/Samara)" in mail.text.replace("\xa0", " ")
    assert "<b>" not in (mail.html or "")


@pytest.mark.parametrize("language", ["en", "ru"])
def test_every_kind_has_its_words(tmp_path, language):
    config, said = configured(tmp_path, STATION), {}
    figures = Figures("leak_percent", 37.5, 30, "%", START_S, "2025-03-03", 1, 900, 800, 1000, True)
    text_of_leak = "The leak is 37.5% of the supply, over the limit of 30%, on 2025-03-03."
    for kind in get_args(Kind):
        alarm = replace(trial(START_S).alarm, kind=kind, zones=("north",), message=text_of_leak)
        alarm = replace(alarm, figures=replace(figures, reason="timeout"))
        for event in ("raised", "escalated", "repeated", "cleared"):
            title, text = wording.words(config, Notice("n", event, START_S, alarm), language)
            assert title.isascii() == text.isascii() == (language == "en")
            said[kind, event] = text
    if language == "ru":
        assert said["leak_threshold", "raised"].splitlines()[:4] == [
            "По формуле утечка за 3 мар. 2025 составляет 37,5\xa0% подачи, выше порога 30\xa0%.",
            "",
            "Зона: north",
            "Начало: 2025-03-03 04:00 (Europe/Samara)",
        ]


def test_notify_test_tries_each_target_and_tells_no_secret(tmp_path):
    with Webhook() as hook, Mailbox() as box:
        dead = f"127.0.0.1:{free_port()}"
        body = f"""{hook.table()}{box.table()}
[notify.gone]
webhook = "http://{dead}/hidden-token"
secret = "{SECRET}"
[notify.lost]
apprise = "json://{dead}/hidden-token"
"""
        done = nightflow("notify-test", "--config", write_config(tmp_path, body))
    assert done.returncode == 1
    lines = done.stdout.splitlines()
    assert lines[:3] == ["hook: delivered", "mail: delivered", "gone: FAILED: connection refused"]
    assert lines[3].startswith("lost: FAILED: ")
    assert "hidden" not in done.stdout + done.stderr
    assert [notice["type"] for notice in hook.notices] == ["alarm.test"]
    assert [mail.subject for mail in box.mails] == ["Test notice from nightflow"]


def test_notify_test_names_an_unknown_target(tmp_path):
    with Webhook() as hook:
        done = nightflow("notify-test", "hoock", "--config", write_config(tmp_path, hook.table()))
    assert (done.returncode, hook.calls) == (2, [])
    assert 'did you mean "hook"' in done.stderr


def test_an_address_that_apprise_cannot_use_stops_the_start(tmp_path, monkeypatch):
    config = configured(tmp_path, '[notify.chat]\napprise = "tgarm://hidden-token/1"')
    with pytest.raises(InputError, match=r"notify\.chat\.apprise: apprise does not") as error:
        sender.check(config)
    assert "hidden" not in str(error.value)
    monkeypatch.setattr(apprise_process, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"nightflow\[notify\]"):
        sender.check(config)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("[notify.a]", "set one of webhook and apprise"),
        ('[notify.a]\nwebhook = "http://127.0.0.1/hidden"', "set secret"),
        ('[notify.a]\nwebhook = "file:///hidden"', "notify.a.webhook: should be an address"),
        ('[notify.a]\nwebhook = "http://h:hidden/"', "notify.a.webhook: should be an address"),
        ('[notify.a]\nwebhook = "http://h/"\nsecret = "whsec_hidden hidden"', "base64"),
        ('[notify.a]\napprise = "json://h"\nsecret = "hidden"', "are for a webhook"),
        (STATION + "alarms.leak_percent = 130", "should be under 100"),
        (STATION + 'alarms.leak_m3 = "much"', "zones.north.alarms.leak_m3: should be a number"),
        (STATION + "alarms.leak_m3 = -1", "zones.north.alarms.leak_m3: should be at least 0"),
        (STATION + "alarms.k_night = { warning = 0.5, critical = 0.4 }", "should be above"),
        ("[alarms]\ndisk_free_mb = { warning = 5, critical = 9 }", "should be below"),
        ("[alarms]\nhead_low_m = 50\nhead_high_m = 40", "should be below head_high_m"),
        (STATION + "alarms.nights = 0", "zones.north.alarms.nights"),
        (STATION + 'alarms.off = ["disk_filling"]', "switch it off in"),
    ],
)
def test_bad_settings_are_explained(tmp_path, body, cause):
    with pytest.raises(InputError, match=cause) as error:
        configured(tmp_path, body)
    assert "hidden" not in str(error.value)
