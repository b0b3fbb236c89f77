import re
import socket
import ssl
import subprocess
from contextlib import ExitStack

import httpx
import pytest

from nightflow.config import load_config
from nightflow.runtime.service import Service
from nightflow.store import tokens
from tests.service.plant import STATION
from tests.support.basics import eventually, nightflow, program
from tests.support.service import running, write_config

ROLES = ("viewer", "operator", "ingest", "admin")
# Calculations that are posted, and store nothing.
READ_ONLY_POSTS = re.compile(r"/api/v1/(balance|files/(?!bills|repairs).*)|.*/(calibration|report)")


def allowed(method, path):
    """The policy, stated apart from the code."""
    if not path.startswith(("/api/", "/metrics")) or path == "/api/v1/session":
        return {None, *ROLES}
    if path == "/api/v1/readings" and method == "post":
        return {"ingest", "admin"}
    if method == "get" or READ_ONLY_POSTS.fullmatch(path):
        return {"viewer", "operator", "admin"}
    return {"operator", "admin"}


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"} if secret else {}


@pytest.fixture
def guarded(tmp_path, postgres_url):
    config = write_config(tmp_path, STATION, postgres_url)
    path = load_config(config).tokens_path
    secrets = {role: tokens.issue(path, f"the {role}", role, "") for role in ROLES}
    with running(config) as service:
        service.secrets, service.tokens_path = secrets, path
        yield service


def test_every_route_with_every_role_and_with_none(guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]
    assert len(paths) > 25
    for template, methods in paths.items():
        path = template.replace("{name}", "north" if "/zones/" in template else "outlet")
        for method in methods:
            for role, secret in (*guarded.secrets.items(), (None, None), (None, "nf_guess")):
                headers = bearer(secret) | {"X-Requested-With": "test"}
                url = re.sub(r"\{.*?\}", "1", path)
                with guarded.http.stream(method, url, headers=headers) as response:
                    status = response.status_code
                if role in allowed(method, template):
                    assert status < 500 and status not in (401, 403), (method, template, role)
                else:
                    assert status == (403 if role else 401), (method, template, role)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1"}, 200),
        ({"Host": "[::1]:8000", "Origin": "http://[::1]:8000"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.example:80"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_the_open_api_refuses_foreign_hosts_and_origins(service, headers, status):
    assert service.http.get("/api/v1/zones", headers=headers).status_code == status


def test_without_a_token_it_will_not_listen_beyond_loopback(tmp_path):
    config = write_config(tmp_path, STATION)
    config.write_text(config.read_text().replace("127.0.0.1", "0.0.0.0"))
    for command in ("check", "run"):
        done = nightflow(command, "--config", config, timeout=120)
        assert (done.returncode, "no token is issued" in done.stderr) == (2, True)


def test_tokens_take_effect_at_once_and_only_their_hash_is_kept(tmp_path, postgres_url):
    config = write_config(tmp_path, STATION, postgres_url)
    with running(config) as service:

        def status(secret):
            return service.http.get("/api/v1/zones", headers=bearer(secret)).status_code

        assert status(None) == 200
        secret = nightflow("token", "issue", "hmi", "--config", config).stdout.strip()
        assert (status(None), status(secret)) == (401, 200)
        path = service.config.tokens_path
        assert (secret in path.read_text(), path.stat().st_mode & 0o77) == (False, 0)
        tokens.issue(path, "other", "admin", "")
        assert nightflow("token", "revoke", "hmi", "--config", config).returncode == 0
        eventually(lambda: status(secret) == 401)
        assert nightflow("token", "list", "--config", config).stdout.split() == ["admin", "other"]
        path.write_text("{")
        assert (status("nf_guess"), status(None)) == (401, 401)


def test_a_session_is_safe_from_other_sites_and_ends_with_its_token(guarded):
    http, own = guarded.http, {"X-Requested-With": "page"}
    body = {"token": guarded.secrets["operator"]}
    assert http.post("/api/v1/session", json=body).status_code == 403
    cookie = http.post("/api/v1/session", json=body, headers=own).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie and body["token"] not in cookie
    period = {"from": "2025-03-01T00:00", "to": "2025-03-02T00:00"}
    path = "/api/v1/zones/north/exclusions"
    assert http.post(path, json=period).status_code == 403
    assert http.post(path, json=period, headers=own | {"Sec-Fetch-Site": "same-site"}).is_error
    assert http.post(path, json=period, headers=own).json()["author"] == "the operator"
    tokens.revoke(guarded.tokens_path, "the operator")
    eventually(lambda: http.get(path).status_code == 401)


def test_too_many_requests_are_refused_with_the_cause(tmp_path, postgres_url):
    config = write_config(tmp_path, STATION, postgres_url, http="max_requests_per_s = 0.1")
    with running(config) as service:
        first, *_, last = [service.http.get("/healthz") for _ in range(5)]
    assert (first.status_code, last.status_code) == (200, 429)
    assert "max_requests_per_s" in last.text and int(last.headers["retry-after"]) >= 1


def test_too_many_connections_are_refused_until_some_close(tmp_path, postgres_url):
    config = write_config(tmp_path, STATION, postgres_url, http="max_connections = 3")
    with running(config) as service:
        with ExitStack() as idle:
            for _ in range(3):
                idle.enter_context(
                    socket.create_connection(("127.0.0.1", service.http.base_url.port))
                )
            assert service.http.get("/healthz").status_code == 503
        eventually(lambda: service.answers("/healthz"))


def test_tls(tmp_path, postgres_url):
    call = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
    call += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *call.split()], cwd=tmp_path, capture_output=True, check=True
    )
    config = write_config(
        tmp_path, "", postgres_url, http='tls_cert = "cert.pem"\ntls_key = "key.pem"'
    )
    with Service(load_config(config)) as service:
        trusted = ssl.create_default_context(cafile=tmp_path / "cert.pem")
        assert service.url.startswith("https://")
        assert httpx.get(
            f"{service.url}/healthz", verify=trusted, trust_env=False, timeout=60
        ).is_success
    (tmp_path / "key.pem").write_text("not a key")
    assert "http.tls_cert" in nightflow("check", "--config", config).stderr
