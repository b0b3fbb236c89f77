"""Types the tutorial's commands into one shell, and compares what it shows with the page."""

import os
import re
import shlex
import signal
import subprocess
import time
from contextlib import suppress

import pytest

from tests.support.basics import COMMAND, ROOT, free_port, program
from tests.support.databases import embedded_process

STEP = re.compile(r"```sh\n(.*?)```(?:(?:(?!```).)*```text\n(.*?)```)?", re.S)
DATE = re.compile(r"\d{4}-\d\d-\d\d")
NUMBER = re.compile(r"\d+(?:\.\d+)?")
ONLY_READS = ("alarms\n", "curl -s ")  # may be typed again while the service catches up
END = "-- end of step --"


def form(line):
    """A line's words, and its numbers apart from dates."""
    line = DATE.sub("DATE", line)
    return NUMBER.sub("#", line).split(), [float(number) for number in NUMBER.findall(line)]


def missing(shown, printed):
    """The page's lines that were not printed. The noise leaves figures a few percent apart."""
    forms = [form(line) for line in printed.splitlines()]
    return [
        line
        for line in shown.splitlines()
        if (form(line)[0], pytest.approx(form(line)[1], rel=0.08)) not in forms
    ]


@pytest.fixture
def type_in(tmp_path):
    program("curl")
    command = tmp_path / "bin/nightflow"
    command.parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
    command.chmod(0o755)
    with subprocess.Popen(
        [program("bash"), "-e"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{command.parent}:{os.environ['PATH']}"},
        start_new_session=True,
    ) as shell:

        def run(commands):
            print(f"{commands}echo; echo '{END}'", file=shell.stdin, flush=True)
            printed = ""
            while (line := shell.stdout.readline()) != f"{END}\n":
                assert line, f"{commands}failed:\n{printed}"
                printed += line
            return printed

        yield run
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)


def test_the_tutorials_commands_give_what_it_shows(tmp_path, type_in):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    steps = STEP.findall(page.replace(":8000", f":{free_port()}"))
    assert len(steps) == page.count("```sh")
    assert sum(bool(shown) for _, shown in steps) == page.count("```text") > 0
    for commands, shown in steps:
        deadline = time.monotonic() + 60
        while missing(shown, printed := type_in(commands)):
            may_wait = commands.startswith(ONLY_READS) and time.monotonic() < deadline
            assert may_wait, f"{commands}printed:\n{printed}\nwithout: {missing(shown, printed)}"
            time.sleep(0.3)
    assert "<html" in (tmp_path / "leaks.html").read_text(encoding="utf-8")
    assert embedded_process(tmp_path / "state") is None
