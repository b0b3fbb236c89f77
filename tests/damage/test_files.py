"""The small files of the data folder, and the spool."""

import shutil
from contextlib import closing
from itertools import product

import pytest

from nightflow.store.batch import Batch
from nightflow.store.spool import Spool
from nightflow.upkeep.backup import back_up
from nightflow.upkeep.doctor import examine
from tests.alarms.rig import after_days
from tests.service.plant import START_S, STATION, hourly
from tests.store.test_spool import batch, drain, filled
from tests.support.basics import eventually
from tests.support.service import running, write_config


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def test_the_service_goes_on_and_says_what_was_damaged(tmp_path):
    path, state = write_config(tmp_path, STATION), tmp_path / "state"
    with running(path, after_days(1)):
        pass
    with closing(Spool(state / "spool.sqlite", 2**24)) as spool:
        spool.put(Batch.of_series("outlet", *hourly(1)))
    for name in ("tokens.json", "postgres/data/PG_VERSION", "postgres/data/base/5/PG_VERSION"):
        (state / name).write_bytes(b"")
    overwrite(state / "installation-id", 5, b"\xff")
    overwrite(state / "spool.sqlite", 63, b"\x41")
    with running(path, after_days(1)) as service:

        def alarmed():
            return {alarm.subject for alarm in service.alarms.standing if alarm.active}

        service.settle()
        assert service.snapshots.zones["north"].day["supplied_m3"] == pytest.approx(2640)
        assert service.snapshots.channels["outlet"].time_s > START_S
        eventually(lambda: alarmed() >= {"tokens", "PG_VERSION", "installation-id", "spool"})
        assert service.http.get("/api/v1/zones").status_code == 401
        assert service.answers()
        assert ("failed", "tokens") in [it[:2] for it in examine(service.config, service.clock)]
        (left_out,) = back_up(service.config, tmp_path / "b.zip", service.clock).left_out
        assert "tokens.json: is damaged" in left_out
        for name in ("tokens.json", "PG_VERSION.damaged", "installation-id.damaged"):
            (state / name).unlink()
        eventually(lambda: not alarmed() & {"tokens", "PG_VERSION", "installation-id"})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("whole") / "spool")


def saved(path):
    with closing(Spool(path, 2**24, must_open=True)) as spool:
        spool.put(batch(20_000, 1))
        *values, new = drain(spool)
        assert new == 20_000
        return values, spool.damaged + spool.dropped


def test_no_byte_of_the_header_costs_a_reading(whole, tmp_path):
    for offset in [*range(16, 64), 0, 92, 100, 103, 4000, 4050]:
        path = shutil.copy(whole, tmp_path / str(offset))
        overwrite(path, offset, bytes([whole.read_bytes()[offset] ^ 0x55]))
        assert saved(path)[0] == list(range(10_000)), offset


def test_a_zeroed_page_costs_only_its_batch(whole, tmp_path):
    for page in [*range(9), 50, 100]:
        path = shutil.copy(whole, tmp_path / str(page))
        overwrite(path, 4096 * page, bytes(4096))
        values, losses = saved(path)
        assert losses
        assert len(values) >= 9_900
        assert values == sorted(set(values) & set(range(10_000)))


def test_large_batches_and_those_still_in_the_log_are_saved(tmp_path):
    with closing(Spool(tmp_path / "live", 2**24)) as spool:
        for first in range(0, 9000, 1000):
            spool.put(batch(first, 1000))
        for ending in ("", "-wal"):  # as a power cut leaves them
            shutil.copy(tmp_path / f"live{ending}", tmp_path / f"spool{ending}")
    (tmp_path / "spool").write_bytes(b"")
    assert saved(tmp_path / "spool") == (list(range(9000)), 1)


@pytest.mark.parametrize("offset", [0, 512, 40_960, 122_880])
def test_a_bad_sector_in_the_log_costs_only_its_batch(tmp_path, offset):
    """SQLite takes it for the log's end, and says nothing."""
    with closing(Spool(tmp_path / "live", 2**24)) as spool:
        for first in range(0, 2000, 100):
            spool.put(batch(first, 100))
        for name, ending in product(("sound", "spool"), ("", "-wal")):
            shutil.copy(tmp_path / f"live{ending}", tmp_path / f"{name}{ending}")
    overwrite(tmp_path / "sound-wal", (tmp_path / "sound-wal").stat().st_size - 512, b"\xff" * 512)
    assert saved(tmp_path / "sound") == (list(range(1900)), 0)  # a power cut in the last write
    overwrite(tmp_path / "spool-wal", offset, b"\xff" * 512)
    values, losses = saved(tmp_path / "spool")
    assert losses == 1
    assert len(values) >= 1900
    assert values == sorted(set(values) & set(range(2000)))


def test_each_emptying_is_a_new_loss(tmp_path):
    for count in (1, 2):
        filled(tmp_path / "spool").write_bytes(b"")
        assert saved(tmp_path / "spool") == ([], count)
