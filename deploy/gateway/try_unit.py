"""For verify-install: runs the installed service as its unit would, with no systemd booted.

The user, groups, read-only system, capabilities, commands and notify socket are the unit's.
The system call filter is not applied: the calls are traced and compared with it.
"""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import Request, urlopen

UNIT = re.findall(r"^(\w+)=(.*)$", Path("/etc/systemd/system/nightflow.service").read_text(), re.M)
KEYS = dict(UNIT)
CONFIG = Path("/etc/nightflow/nightflow.toml")
TRACE = "/run/calls"
CHANNEL = """
[brokers.local]
url = "mqtt://127.0.0.1:1883"
[channels.head]
kind = "pressure"
unit = "bar"
mqtt = { broker = "local", topic = "plant/p1" }
"""


def sh(command):
    return subprocess.run(command, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout


def expect(what, check):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        try:
            if check():
                print(f"ok: {what}", flush=True)
                return
        except OSError:
            pass
        time.sleep(0.3)
    sys.exit(f"FAILED: {what}")


def get(path, body=None):
    data, headers = body and json.dumps(body).encode(), {"Content-Type": "application/json"}
    with urlopen(Request(f"http://127.0.0.1:8000{path}", data, headers)) as reply:
        return reply.read()


def start():
    state, groups = f"/var/lib/{KEYS['StateDirectory']}", KEYS["SupplementaryGroups"].split()
    writable = KEYS["ReadWritePaths"].removeprefix("-")
    script = f"""
        mount --bind {writable} {writable}
        mount --bind {state} {state}; mount -t tmpfs tmp /tmp; mount -t tmpfs tmp /var/tmp
        mount -o remount,bind,ro /; umask {KEYS["UMask"]}
        exec setpriv --reuid {KEYS["User"]} --regid {KEYS["Group"]} --groups {",".join(groups)} \
            --no-new-privs --bounding-set -all strace -f -c -o {TRACE} {KEYS["ExecStart"]}"""
    sh(f"install -o {KEYS['User']} /dev/null {TRACE}")
    environment = os.environ | {"NOTIFY_SOCKET": "/run/notify", "HOME": state}
    return subprocess.Popen(["unshare", "--mount", "sh", "-ec", script], env=environment)


def allowed_calls(names):
    for name in names:
        if name.startswith("@"):
            lines = sh(f"systemd-analyze syscall-filter {name}").splitlines()[1:]
            yield from allowed_calls(line.strip() for line in lines if "#" not in line)
        else:
            yield name


def try_setup():
    def setup():
        return json.loads(get("/api/v1/setup"))

    def save(changes):
        get("/api/v1/setup", {"version": setup()["version"], "changes": changes})

    if not CONFIG.stat().st_mode & 0o020:
        expect("after an upgrade, the set-up page only shows", lambda: setup()["read_only"])
        sh(f"chmod g+w {CONFIG.parent} {CONFIG}")  # as the manual says
    before = CONFIG.read_text()
    save([{"table": "zones", "name": "north", "values": {"label": "From the page"}}])
    expect("the set-up page saves", lambda: b"From the page" in get("/api/v1/zones/north"))
    expect("the file keeps its mode", lambda: sh(f"stat -c '%a %G' {CONFIG}") == "660 nightflow\n")
    save(None)
    expect("the page undoes it", lambda: CONFIG.read_text() == before)
    sheet = Request("http://127.0.0.1:8000/api/v1/files/zones", b"zone,inflow\nsouth,outlet\n")
    expect("a child process reads an upload", lambda: b"south" in urlopen(sheet).read())


def try_service(notify):
    def told(word):
        return lambda: notify.recv(4096).startswith(word)

    def reload():
        for command in (value for key, value in UNIT if key == "ExecReload"):
            if subprocess.run(shlex.split(command.replace("$MAINPID", main))).returncode:
                return False
        return True

    def has_reading():
        sh("mosquitto_pub -q 1 -t plant/p1 -m 4.25")
        return json.loads(get("/api/v1/channels/head/readings"))["readings"]

    tracer = start()
    expect("it tells systemd that it is ready", told(b"READY=1"))
    expect("it feeds the watchdog", told(b"WATCHDOG=1"))
    expect("the database is ready", lambda: get("/readyz"))
    main = sh(f"ps -o pid= --ppid {tracer.pid}").strip()
    good = CONFIG.read_text() + CHANNEL
    CONFIG.write_text(good + "nonsense")
    expect("a bad file fails the reload", lambda: not reload() and get("/readyz"))
    CONFIG.write_text(good)
    expect("a good file passes", reload)
    expect("it is reloaded", told(b"RELOADING=1"))
    expect("a reading goes from Mosquitto to the database", has_reading)
    try_setup()
    subprocess.run(["nightflow", "doctor"])
    print(sh("nightflow backup /run/backup.zip"), end="")
    os.kill(int(main), signal.SIGTERM)
    expect("it stops cleanly", lambda: tracer.poll() == 0)
    made = set(re.findall(r"^ *\d+\.\d+ .* (\w+)$", Path(TRACE).read_text(), re.M)) - {"total"}
    refused = made - set(allowed_calls(KEYS["SystemCallFilter"].split()))
    expect(f"the filter allows its {len(made)} system calls {refused or ''}", lambda: not refused)


def try_restore():
    def count():
        return sh("psql -At nightflow -c 'SELECT count(*) FROM channel_readings'")

    before = count()
    sh("psql -q nightflow -c 'TRUNCATE readings' -c 'TRUNCATE hours' -c 'TRUNCATE days'")
    print(sh("nightflow restore /run/backup.zip"), end="")
    expect("root restores the backup", lambda: count() == before != "0\n")
    expect("the state is all the service's", lambda: not sh("find /var/lib/nightflow -user root"))


def main():
    sh("ip link set lo up; systemd-tmpfiles --create --prefix /run || true")
    cluster = " ".join(sh("pg_lsclusters --no-header").split()[:2])
    sh(f"pg_ctlcluster {cluster} start")
    sh("install -d -o mosquitto /run/mosquitto; mosquitto -d -c /etc/mosquitto/mosquitto.conf >&2")
    if Path("/etc/postgresql-common/createcluster.d/nightflow.conf").exists():
        shown = sh("psql -At nightflow -c 'SHOW data_checksums' -c 'SHOW wal_level'").split()
        expect("a new cluster has checksums and a minimal log", lambda: shown == ["on", "minimal"])
    original = CONFIG.read_text()
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
            notify.bind("/run/notify")
            notify.settimeout(1)
            Path("/run/notify").chmod(0o666)
            try_service(notify)
        try_restore()
    finally:
        CONFIG.write_text(original)
        sh(f"pg_ctlcluster {cluster} stop")


if __name__ == "__main__":
    main()
