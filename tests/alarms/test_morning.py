"""A limit on last night's provisional figure."""

import pytest

from tests.alarms.rig import HOUR, after_days, listed, live_through, waiting
from tests.alarms.test_undone import exclude
from tests.service.plant import STATION, hourly
from tests.support.basics import eventually
from tests.support.receivers import Webhook
from tests.support.service import running, write_config


@pytest.mark.parametrize("limit", ["leak_percent = 30", "night_flow_m3h = 60"])
def test_last_night_alarms_by_a_quarter_past_five(tmp_path, postgres_url, limit):
    times_s, flows = hourly(3)
    flows[48:] += 50
    body = f"{STATION}alarms = {{ {limit}, provisional = true }}\n"
    body += f'[zones.patient]\ninflow = ["outlet"]\nalarms = {{ {limit} }}\n'
    with Webhook() as hook:
        config = write_config(tmp_path, body + hook.table(), postgres_url)
        with running(config, after_days(2 + 5.2 / 24)) as service:
            service.push("outlet", times_s[:54], flows[:54])
            (alarm,) = listed(service)
            assert (alarm["zone"], alarm["figures"]["date"]) == ("north", "2025-03-05")
            assert alarm["figures"]["provisional"]
            eventually(lambda: not waiting(service))
            (notice,) = hook.notices
            assert notice["timestamp"] < "2025-03-05T05:15"
            assert "provisional until the day ends" in notice["text"]

            include = exclude(service, 2, 2.25)
            assert listed(service) == []
            include()
            (alarm,) = listed(service)

            live_through(service, 19 * HOUR, times_s[54:], flows[54:])
            (confirmed,) = listed(service, zone="north")
            assert (confirmed["id"], confirmed["figures"]["provisional"]) == (alarm["id"], False)
            assert len(listed(service, zone="patient")) == 1
