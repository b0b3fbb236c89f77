"""SCADA software from npm, which shares no code with ours. `npm ci` in tests/peers installs it."""

import pytest

from tests.support.basics import ROOT, program

PEERS = ROOT / "tests/peers"


def node(script, *arguments):
    """The command that runs a script of tests/peers; the test is skipped without the packages."""
    if not (PEERS / "node_modules").exists():
        pytest.skip("needs npm ci in tests/peers")
    return [program("node"), str(PEERS / script), *map(str, arguments)]
