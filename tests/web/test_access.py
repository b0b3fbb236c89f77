"""Signing in, roles, and the page inside an HMI's frame."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from playwright.sync_api import expect

from nightflow.store import tokens
from tests.web.town import GONE, NOW, flows, press, town, zone

BODY = zone("north", "alarms = { leak_percent = 10 }")
READINGS = {"north": flows(5)}


def issue(service, name, role):
    return tokens.issue(service.config.tokens_path, name, role, NOW)


def sign_in(place, token):
    place.get_by_label("Access token").fill(token)
    press(place, "Sign in")


@contextmanager
def hmi(folder, host):
    """Serves `folder`. To a browser, 127.0.0.2 is another site."""
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer((host, 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        try:
            yield f"http://{host}:{server.server_port}"
        finally:
            server.shutdown()


def frame(folder, service):
    (folder / "hmi.html").write_text(
        '<link rel="icon" href="data:,">'
        f'<iframe src="{service.url}/?bare#/alarms" width="1000" height="600"></iframe>'
    )


def test_roles_and_revoking(visit, tmp_path, postgres_url):
    with town(tmp_path, postgres_url, BODY, READINGS) as service:
        viewer, operator = issue(service, "wall", "viewer"), issue(service, "shift", "operator")
        page = visit(f"{service.url}/#/alarms", (*GONE, "status of 401"))
        sign_in(page, "nf_wrong")
        expect(page.locator(".problem")).to_have_text("this token is not known")
        sign_in(page, viewer)
        expect(page.locator(".alarm-item")).to_be_visible()
        expect(page.locator("main")).to_contain_text("actions need the operator role")
        expect(page.locator(".alarm-item button")).to_have_count(0)
        press(page, "Sign out")

        sign_in(page, operator)
        expect(page.locator(".alarm-item")).to_be_visible()
        page.reload()
        press(page, "Acknowledge")
        expect(page.locator(".journal tbody tr").first).to_contain_text("shift")
        readable = "JSON.stringify([localStorage, sessionStorage, document.cookie, location.href])"
        assert "nf_" not in page.evaluate(readable)
        (cookie,) = page.context.cookies()
        assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Strict")

        tokens.revoke(service.config.tokens_path, "shift")
        expect(page.get_by_label("Access token")).to_be_visible()
        assert "north" not in page.content()
        for path in ("history", "report", "calibration"):
            assert service.http.get(f"/api/v1/zones/north/{path}").status_code == 401
        assert service.http.post("/api/v1/files/preview").status_code == 401


def test_an_unlisted_site_may_frame_it_only_to_look(visit, tmp_path, postgres_url):
    with town(tmp_path, postgres_url, BODY, READINGS) as service:
        frame(tmp_path, service)
        for host, buttons in (("127.0.0.2", 0), ("127.0.0.1", 3)):
            with hmi(tmp_path, host) as url:
                inner = visit(f"{url}/hmi.html", GONE).frame_locator("iframe")
                expect(inner.locator(".alarm-item")).to_be_visible()
                expect(inner.locator(".alarm-item button")).to_have_count(buttons)
                expect(inner.locator("nav")).to_be_hidden()


def test_a_listed_site_can_sign_in_and_act_and_no_other_can_frame(visit, tmp_path, postgres_url):
    with hmi(tmp_path, "127.0.0.2") as listed, hmi(tmp_path, "127.0.0.2") as other:
        http = f'frame_ancestors = ["{listed}"]'
        with town(tmp_path, postgres_url, BODY, READINGS, http=http) as service:
            frame(tmp_path, service)
            token = issue(service, "hmi", "operator")
            inner = visit(f"{listed}/hmi.html", GONE).frame_locator("iframe")
            sign_in(inner, token)
            press(inner, "Acknowledge")
            expect(inner.locator("[data-state=acknowledged]")).to_be_visible()
            refused = visit(f"{other}/hmi.html", ["frame-ancestors"])
            assert not refused.frames[1].url.startswith(service.url)


def test_the_pages_files(tmp_path, postgres_url):
    with town(tmp_path, postgres_url, "") as service:
        for path in ("/", "/docs"):
            policy = service.http.get(path).headers["content-security-policy"]
            assert "default-src 'none'" in policy
            assert "unsafe" not in policy
        script = service.http.get("/static/main.js")
        assert script.headers["content-type"] == "text/javascript; charset=utf-8"
        same = {"If-None-Match": script.headers["etag"]}
        assert service.http.get("/static/main.js", headers=same).status_code == 304
        for name in ("absent.js", "..%2Fpages.py", "views", "%00"):
            assert service.http.get(f"/static/{name}").status_code == 404
