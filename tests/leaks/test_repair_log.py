"""Repair logs as people save them."""

import subprocess

import pytest

from nightflow.analysis.repair_log import read_repair_log
from nightflow_drivers import InputError
from tests.support.basics import COMMAND
from tests.support.service import running
from tests.web.town import configure, zone


def read(text):
    log = read_repair_log(text.encode(), "log.csv")
    return [(e.zone, e.moment.isoformat(), e.has_time, e.comment) for e in log.entries]


@pytest.mark.parametrize(
    "text",
    [
        "zone,time,comment\nnorth,2025-03-04 14:30,Clamp\n",
        "Repairs, March\n\nDMA,Reported,Repaired,Notes\nnorth,2025-03-01,4 Mar 2025 14:30,Clamp\n"
        "north,2025-03-09,,Waiting for parts\nTotal,2,,\n",
        "Зона;Дата заявки;Дата устранения;Время;Адрес\nnorth;01.03.2025;04.03.2025;14:30;Clamp\n",
        "Date,Time,District,Repaired by,Work\n2025-03-04,2:30 PM,north,Crew 2,Clamp\n",
    ],
)
def test_forms(text):
    assert read(text) == [("north", "2025-03-04T14:30:00", True, "Clamp")]


def test_a_bare_date_and_an_offset():
    assert read("zone,date\na,2025-03-04\nb,2025-03-04T10:00+03:00\n") == [
        ("a", "2025-03-04T00:00:00", False, ""),
        ("b", "2025-03-04T10:00:00+03:00", True, ""),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\n", "column of zones"),
        ("zone,date\nnorth,03/04/2025\n", "line 2.*day or its month first"),
        ("zone,date\nnorth,2025-02-30\n", "line 2.*not a date"),
        ("zone,date\n,2025-02-03\n", "line 2.*zone is missing"),
        ("zone,date reported\nnorth,2025-02-03\n", "the repair's date"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_the_command_stores_all_or_nothing_and_once(tmp_path, postgres_url):
    path, log = configure(tmp_path, postgres_url, zone("north")), tmp_path / "log.csv"

    def run(rows):
        log.write_text(f"zone,date,comment\n{rows}")
        call = [*COMMAND, "repairs", str(log), "--config", str(path)]
        return subprocess.run(call, capture_output=True, text=True, check=False)

    refused = run("north,2025-02-01,Valve\nnorth,2062-02-01,Clamp\n")
    assert refused.returncode == 2 and "line 3" in refused.stderr
    done = run("North,2025-02-10,Clamp\nNorth,2025-02-10,Clamp\nwest,2025-02-11,Tee\n")
    assert done.stdout == "1 new repairs, 1 already stored\n" and '"west"' in done.stderr
    with running(path) as service:
        (leak,) = service.get("leaks")["leaks"]
        assert (leak["state"], leak["repaired_at"]) == ("repaired", "2025-02-10T00:00:00+04:00")
