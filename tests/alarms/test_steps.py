"""Steps in the journal, and on their way to a work-order system."""

import pytest

from nightflow.alarms.steps import Step
from nightflow.store import journal, outbox
from nightflow_drivers.messages import as_message
from tests.alarms.rig import DAY, waiting
from tests.service.plant import STATION
from tests.support.basics import eventually
from tests.support.receivers import Webhook
from tests.support.service import running, write_config


def take(service, topic, action, subject, fails=False, send=True):
    said, now_s = as_message(f"It was {action}."), service.clock.now_s()
    step = Step(topic, action, now_s, subject, said, "ann", "Clamp <b>", {"id": 7})
    with service.database.transaction() as connection:
        journal.record(connection, service.config, step, send=send)
        if fails:
            raise KeyError
    service.alarms.posted += 1  # rather than wait for the senders' next look


def test_a_step_is_journalled_with_its_transaction_and_sent_only_where_asked(
    tmp_path, database_url
):
    with Webhook() as plain, Webhook() as orders:
        body = STATION + plain.table() + orders.table("orders", 'steps = ["leak"]')
        with running(write_config(tmp_path, body, database_url)) as service:
            with pytest.raises(KeyError):
                take(service, "leak", "dismissed", "north", fails=True)
            take(service, "exchange", "added", "outlet")
            take(service, "leak", "opened", "north", send=False)
            take(service, "leak", "assigned", "north")
            take(service, "leak", "repaired", "north")
            eventually(lambda: not waiting(service))
            assert [n["type"] for n in orders.notices] == ["leak.assigned", "leak.repaired"]
            wanted = {"id": 7, "zone": "north", "author": "ann", "comment": "Clamp <b>"}
            assert wanted.items() <= orders.notices[1]["data"].items()
            assert plain.calls == []
            lines = service.get("alarms/journal", zone="north", author="ann")["journal"]
            assert [x["action"] for x in lines] == ["repaired", "assigned", "opened", "added"]
            (line,) = service.get("alarms/journal", kind="exchange")["journal"]
            assert (line["alarm_id"], line["data"], line["timezone"]) == (0, {"id": 7}, "UTC")
            assert service.get("alarms/journal", author="bob")["journal"] == []


def test_a_step_that_cannot_be_delivered_is_given_up_in_the_journal(tmp_path, database_url):
    with Webhook() as orders:
        orders.status = 500
        body = STATION + orders.table("orders", 'steps = ["leak"]')
        with running(write_config(tmp_path, body, database_url)) as service:
            take(service, "leak", "repaired", "north")

            def given_up():
                with service.database.transaction() as connection:
                    outbox.prune(connection, ["orders"], service.clock.now_s() + 8 * DAY)
                return not waiting(service)

            eventually(given_up)
            line = service.get("alarms/journal", kind="leak")["journal"][0]
            assert (line["action"], line["comment"]) == ("undelivered", "orders")
