"""E-mail, Telegram and the rest, through apprise.

It runs in a process of its own for each notice: its plugins would hold some 40 MB of the
service's memory for good, and a process can be ended when a server hangs.
"""

import json
import logging
import re
import subprocess
import sys
from importlib.util import find_spec
from logging.handlers import BufferingHandler
from typing import Any
from urllib.parse import unquote

from nightflow.outputs.notify.errors import Undelivered
from nightflow_drivers import InputError

_START_S = 50.0  # for a slow gateway to load the plugins
_MOST_REASON = 200


def check(urls: dict[str, str]) -> None:
    """Whether apprise is there and knows each target's address. It connects to nothing."""
    if urls and find_spec("apprise") is None:
        raise InputError(
            f"notify.{next(iter(urls))}.apprise: needs the apprise package; "
            "install it with: pip install 'nightflow[notify]'"
        )
    try:
        unknown = _ask({"check": urls}, _START_S) if urls else []
    except Undelivered:
        return  # a busy machine is no reason not to start: deliveries will tell
    if unknown:
        raise InputError(
            f"notify.{unknown[0]}.apprise: apprise does not take this address; it should be like "
            '"mailtos://USER:PASSWORD@HOST?to=ADDRESS" or "tgram://BOT_TOKEN/CHAT_ID"'
        )


def send(url: str, title: str, text: str, tone: str, timeout_s: float) -> None:
    job = {"url": url, "title": title, "text": text, "tone": tone, "timeout_s": timeout_s}
    if (reason := _ask(job, _START_S + timeout_s)) is not None:
        raise Undelivered(_without_secrets(reason, url)[:_MOST_REASON].rstrip("."))


def _ask(job: dict[str, Any], timeout_s: float) -> Any:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(job).encode(),
            capture_output=True,
            timeout=timeout_s,
            check=True,
        )
        return json.loads(done.stdout.rpartition(b"\n")[2])
    except subprocess.TimeoutExpired:
        raise Undelivered("it did not answer in time") from None
    except (OSError, ValueError, subprocess.CalledProcessError):
        raise Undelivered("apprise could not be run") from None


def _without_secrets(reason: str, url: str) -> str:
    """Which part of an address is the secret depends on the service, so all of them go."""
    pieces = set(re.split(r"[/:@?&=,#]", url.partition("://")[2]))
    for piece in sorted(pieces | set(map(unquote, pieces)), key=len, reverse=True):
        if piece:
            pattern = re.escape(piece) if len(piece) > 5 else rf"(?<!\w){re.escape(piece)}(?!\w)"
            reason = re.sub(pattern, "…", reason)
    return "".join(sign if sign.isprintable() else " " for sign in reason)


def _work(job: dict[str, Any]) -> object:
    import apprise

    complaints = BufferingHandler(sys.maxsize)
    complaints.setLevel(logging.WARNING)
    logging.getLogger("apprise").addHandler(complaints)
    asset = apprise.AppriseAsset(app_id="nightflow", app_desc="nightflow", async_mode=False)
    if "check" in job:
        return [name for name, url in job["check"].items() if not apprise.Apprise.instantiate(url)]
    if (service := apprise.Apprise.instantiate(job["url"], asset=asset)) is None:
        return "apprise does not take this address"
    service.socket_connect_timeout = service.socket_read_timeout = job["timeout_s"]
    # Declared as plain text, so that a service that wants HTML gets it escaped.
    if apprise.Apprise(service, asset=asset).notify(
        job["text"], job["title"], apprise.NotifyType(job["tone"]), apprise.NotifyFormat.TEXT
    ):
        return None
    return complaints.buffer[0].getMessage() if complaints.buffer else "the service refused it"


if __name__ == "__main__":
    print("\n" + json.dumps(_work(json.load(sys.stdin))), end="")
