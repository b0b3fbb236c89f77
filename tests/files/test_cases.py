"""Small files that were misread, each with one day's right figures in its expect.json."""

import json
from contextlib import suppress
from pathlib import Path

import pytest

from nightflow.cli import main

CASES = Path(__file__).with_name("cases")


@pytest.mark.parametrize("case", sorted(path.name for path in CASES.iterdir()))
def test_case(case, monkeypatch, capsys):
    monkeypatch.chdir(CASES / case)
    expected = json.loads(Path("expect.json").read_text())
    monkeypatch.setattr("sys.argv", ["nightflow", "analyse", *expected["args"], "--json"])
    with suppress(SystemExit):
        main()
    zones = {zone["zone"]: zone for zone in json.loads(capsys.readouterr().out)["zones"]}
    assert not expected.get("only_zone") or len(zones) == 1
    (day,) = (d for d in zones[expected["zone"]]["days"] if d["date"] == expected["date"])
    tolerance = expected.get("tolerance", 0.005)
    assert day["supplied_m3"] == pytest.approx(expected["supplied_m3"], rel=tolerance)
    assert day["k_night"] == pytest.approx(
        expected["k_night"], abs=expected.get("k_tolerance", 0.012)
    )
    if "leak_m3" in expected:
        assert day["leak_m3"] == pytest.approx(expected["leak_m3"], rel=expected["leak_tolerance"])
