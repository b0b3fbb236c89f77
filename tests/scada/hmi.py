"""A script of tests/peers as an HMI, and a zone with an alarm for it to acknowledge."""

import json
import subprocess
import threading

from tests.scada.rig import zone
from tests.support.basics import eventually
from tests.support.peers import node


def leaking(name, keys=""):
    return zone(name, f"{keys}\nalarms = {{ leak_percent = 5, nights = 1 }}")


def leak_alarm(service, name):
    def find():
        alarms = service.get("alarms", zone=name)["alarms"]
        return next((alarm for alarm in alarms if alarm["kind"] == "leak_threshold"), None)

    return eventually(find)


def acknowledgements(service):
    entries = reversed(service.get("alarms/journal")["journal"])
    return [(e["alarm_id"], e["author"]) for e in entries if e["action"] == "acknowledged"]


class Peer:
    """It takes a command a line, and marks its own lines with @, since libraries print too."""

    def __init__(self, script, *arguments):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(node(script, *arguments), encoding="utf-8", **pipes)
        self._lines, self._reader = [], threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        for line in self._process.stdout:
            if line.startswith("@"):
                self._lines.append(json.loads(line[1:]))

    def said(self, key):
        lines = list(self._lines)
        assert not [line for line in lines if "failed" in line]
        return [line[key] for line in lines if key in line]

    def ask(self, *command):
        count = len(self.said("reply"))
        print(json.dumps(command), file=self._process.stdin, flush=True)
        return eventually(lambda: self.said("reply")[count:], 180)[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._reader.join()
        self._process.__exit__(None, None, None)
