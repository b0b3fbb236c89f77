"""The seeded fault run of `tests.faults`, with each kind of fault once. `make faults` runs more."""

import subprocess
import sys

import pytest

from tests.support.basics import ROOT, program


@pytest.mark.timeout(1800)
def test_nothing_is_lost_doubled_or_invented_without_an_alarm():
    program("mosquitto")
    call = [sys.executable, "-m", "tests.faults", "--faults", "1", "--seed", "2"]
    done = subprocess.run(call, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "1 of 1 stations passed" in done.stdout
