"""A gateway and its centre agree on leaks, and a work-order system hears of each step."""

import numpy as np

from tests.fleet.rig import HOUR_S, NOW_S, Fleet
from tests.leaks.test_service import leaking, post
from tests.support.basics import eventually
from tests.support.receivers import SECRET, Webhook
from tests.web.town import zone


def test_both_ends_have_the_same_leaks(tmp_path, postgres_server):
    flow_m3h = leaking(46, 2, 25.5, 38.5)[: 45 * 24 + 12]
    times_s = NOW_S - HOUR_S * np.arange(len(flow_m3h), 0, -1)
    with Fleet(tmp_path, postgres_server) as fleet, Webhook() as hook:
        body = zone("town") + f'[notify.orders]\nwebhook = "{hook.url}"\nsteps = ["leak"]\n'
        body += f'alarms = false\nsecret = "{SECRET}"\n'
        with fleet.gateway(body=body) as gateway, fleet.centre() as centre:

            def agreed(state):
                for service in (gateway, centre):
                    service.clock.advance(1)
                    service.settle()
                ours, theirs = (
                    [leak | {"zone": ""} for leak in service.get("leaks", state=state)["leaks"]]
                    for service in (gateway, centre)
                )
                return ours == theirs and ours

            gateway.push("town", times_s, flow_m3h)
            fleet.agrees(channel="town")
            (leak,) = eventually(lambda: agreed("ended"))
            post(centre, f"/{leak['id']}/assign", assignee="Crew 2")
            eventually(lambda: agreed("ended"))
            post(gateway, f"/{leak['id']}/repair", time=leak["ended_at"][:10])
            (verified,) = eventually(lambda: agreed("verified"))
            assert (verified["id"], verified["assignee"]) == (leak["id"], "Crew 2")

            def heard():
                gateway.clock.advance(1)
                return [c.json for c in hook.calls if c.json["type"] == "leak.verified"]

            (notice,) = eventually(heard)
            assert notice["data"]["saved_m3h"] == verified["saved_m3h"]
            types = [call.json["type"] for call in hook.calls]
            assert types[-3:] == ["leak.assigned", "leak.repaired", "leak.verified"]
