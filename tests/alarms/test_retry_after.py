"""A webhook that asks for a wait gets it."""

import pytest

from nightflow.outputs.notify.webhook import retry_after_s
from nightflow.store import outbox
from tests.alarms.rig import HOUR, waiting
from tests.alarms.test_steps import take
from tests.service.plant import STATION
from tests.support.basics import eventually
from tests.support.clock import ManualClock, seconds
from tests.support.receivers import Webhook
from tests.support.service import running, write_config


@pytest.mark.parametrize(
    ("header", "wait_s"),
    [
        (" 120", 120),
        ("Mon, 03 Mar 2025 00:05:00 GMT", 300),
        ("Mon Mar  3 00:05:00 2025", 300),
        ("Sun, 02 Mar 2025 00:00:00 GMT", 0),
        ("9" * 400, 86400),
        *((junk, 0) for junk in ("", "-5", "soon", "²", "Mon, 99 Mar 2025 00:05:00 GMT")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_the_header(header, wait_s):
    assert retry_after_s(header, seconds("2025-03-03T00:00:00+00:00")) == wait_s


def test_nothing_goes_until_then_even_after_a_restart(tmp_path, postgres_url):
    def is_due(later_s):
        with service.database.transaction() as connection:
            return outbox.claim(connection, "hook", clock.now_s() + later_s) is not None

    with Webhook() as hook:
        hook.status, hook.headers["Retry-After"], clock = 429, "7200", ManualClock()
        body = STATION + hook.table(extra='steps = ["leak", "bill"]')
        config = write_config(tmp_path, body, postgres_url)
        with running(config, clock) as service:
            take(service, "leak", "opened", "north")
            eventually(lambda: hook.calls)
        hook.status = 204
        with running(config, clock) as service:
            take(service, "bill", "added", "north")
            assert not any(map(is_due, (0, 2 * HOUR - 1)))
            assert len(hook.calls) == 1
            clock.advance(2 * HOUR)
            eventually(lambda: not waiting(service))
            assert len(hook.notices) == 2
