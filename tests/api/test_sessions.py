"""Signing out ends a session on the server."""

import hmac

import httpx

from nightflow.outputs.api.access import Keyring, session
from nightflow.store import tokens
from tests.service.plant import STATION
from tests.support.service import running, write_config


def carrying(cookie):
    return {"Cookie": f"nightflow_session={cookie}", "X-Requested-With": "test"}


def test_signing_out_ends_that_session_and_its_stream_for_good(tmp_path, postgres_url):
    def ask(method, path, cookie, **more):
        url = f"{service.url}/api/v1/{path}"
        return httpx.request(method, url, headers=carrying(cookie), trust_env=False, **more)

    config = write_config(tmp_path, STATION, postgres_url)
    with running(config) as service:
        secret = tokens.issue(service.config.tokens_path, "shift", "operator", "")
        mine, panel = (
            ask("POST", "session", "", json={"token": secret}).cookies["nightflow_session"]
            for _ in range(2)
        )
        with service.http.stream("GET", "/api/v1/stream", headers=carrying(mine)) as stream:
            assert stream.status_code == 200
            assert ask("DELETE", "session", mine).status_code == 204
            for number, _ in enumerate(stream.iter_lines()):
                assert number < 30
        assert ask("POST", "alarms/1/acknowledge", mine).status_code == 401
        assert ask("DELETE", "session", mine).status_code == 204
    with running(config) as service:
        assert [ask("GET", "alarms", each).status_code for each in (mine, panel)] == [401, 200]


def test_old_cookies_a_full_list_and_a_file_that_cannot_be_written(tmp_path, monkeypatch):
    def works(cookie, keyring=None):
        keyring = keyring or Keyring(lambda: path, on_loopback=True)
        return keyring.by_headers("", f"nightflow_session={cookie}", 0) is not None

    path = tmp_path / "tokens.json"
    tokens.issue(path, "shift", "operator", "")
    (token,), keyring = tokens.load(path), Keyring(lambda: path, on_loopback=True)
    monkeypatch.setattr(tokens, "_MOST_ENDED", 2)
    of_1_0_0 = "100." + hmac.digest(token.session_key.encode(), b"100", "sha256").hex()
    cookies = [of_1_0_0, *(session(token, until_s, "a") for until_s in (200, 300, 400, 500))]
    assert all(map(works, cookies))
    for cookie in cookies[:4]:
        keyring.end_session(cookie, 0)
    assert list(map(works, cookies)) == [False] * 4 + [True]
    assert len(tokens.load(path)[0].ended) == 2
    path.with_suffix(".new").mkdir()
    keyring.end_session(cookies[4], 0)
    assert not works(cookies[4], keyring)
