import json
from contextlib import ExitStack, contextmanager

import pytest

from nightflow.config import load_config
from nightflow.outputs.api import stream
from nightflow.store import tokens
from tests.scada.rig import LEAK_M3, feed, station, zone
from tests.support.basics import eventually
from tests.support.service import write_config


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(stream, "_POLL_S", 0.02)
    monkeypatch.setattr(stream, "_HEARTBEAT_S", 0.2)


@contextmanager
def listen(service, query="", headers=None):
    def events(lines):
        for line in lines:
            if line.startswith("event: "):
                yield line[7:], json.loads(next(lines).removeprefix("data: "))

    with service.http.stream("GET", f"/api/v1/stream{query}", headers=headers) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        yield events(response.iter_lines())


def until(events, wanted, holds=lambda data: True):
    for _, (name, data) in zip(range(300), events, strict=False):
        if name == wanted and holds(data):
            return data
    raise AssertionError(f"no such {wanted} event")


def test_all_at_first_then_changes(tmp_path, postgres_url):
    north = zone("north", "alarms = { leak_percent = 5, nights = 1 }")
    with (
        station(tmp_path, north + zone("south"), postgres_url) as service,
        listen(service) as events,
        listen(service, "?initial=false&zone=north") as later,
    ):
        assert [next(events)[0] for _ in range(4)] == ["zone", "zone", "alarms", "heartbeat"]
        assert next(later)[0] == "heartbeat"
        feed(service, "south meter")
        feed(service, "north meter")
        assert until(later, "zone")["zone"] == "north"
        document = until(events, "zone", lambda data: data["zone"] == "north" and data["date"])
        assert document["leak_m3"] == pytest.approx(LEAK_M3, abs=0.01)
        service.service.reload(load_config(write_config(tmp_path, north, postgres_url)))
        assert until(events, "zone_removed") == {"zone": "south"}
        service.service._http.stop()
        assert len(list(events)) < 100  # it ends, and cleanly


def test_streams_are_limited_and_free_their_place(tmp_path, postgres_url, monkeypatch):
    monkeypatch.setattr(stream, "_MAX_STREAMS", 2)
    with station(tmp_path, zone("north"), postgres_url) as service:
        with ExitStack() as stack:
            for _ in range(2):
                stack.enter_context(listen(service))
            assert service.http.get("/api/v1/stream").status_code == 429
        eventually(lambda: service.service._http.app.state.streams == 0)
        assert service.http.get("/api/v1/stream?zone=x").status_code == 404


def test_a_stream_ends_with_its_right_to_be(tmp_path, postgres_url):
    with station(tmp_path, zone("north"), postgres_url) as service:
        path = service.config.tokens_path
        with listen(service) as events:
            secret = tokens.issue(path, "panel", "viewer", "")
            assert len(list(zip(range(300), events, strict=False))) < 300
        tokens.issue(path, "other", "viewer", "")
        with listen(service, headers={"Authorization": f"Bearer {secret}"}) as events:
            until(events, "heartbeat")
            until(events, "heartbeat")
            tokens.revoke(path, "panel")
            assert len(list(zip(range(300), events, strict=False))) < 300
