"""Raw readings are bounded by size, and a card that fills all the same can be recovered."""

import shutil
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from nightflow.compute import retention
from nightflow.compute.stored import database_of, open_database
from nightflow.config import load_config
from nightflow.store import reserve
from nightflow.store.errors import Unavailable
from nightflow.upkeep.backup import back_up
from nightflow.upkeep.recover import recover
from tests.support.basics import COMMAND
from tests.support.service import write_config
from tests.upkeep.rig import COUNTER, DAY_S, Site, opened


def test_the_oldest_go_a_week_after_the_warning(tmp_path, database_url):
    def tidy(top):
        site.config = load_config(
            write_config(tmp_path, COUNTER.format(scale=1), site.url, top=top)
        )
        said = []
        assert retention.tidy(site.database, site.config, site.clock, warn=said.append)
        return said[0], round(site.reading_days()[0])

    with opened(tmp_path, database_url) as site:
        site.live(60, every_s=300)
        supplied = site.supplied_m3()
        assert tidy("") == tidy("database.keep_readings_mb = 5") == (None, 0)
        for _ in range(2):
            warning, first = tidy("database.keep_readings_mb = 0.6")
            assert "the oldest may be removed" in warning
            assert first == 0
            site.clock.advance(3.6 * DAY_S)
        warning, first = tidy("database.keep_readings_mb = 0.6")
        assert warning is None
        assert 36 - 14 <= first <= 37  # 0.6 MB hold 24 days, and a chunk of 14 goes only whole
        assert site.supplied_m3() == supplied


def test_a_new_configuration_has_a_limit(tmp_path):
    subprocess.run([*COMMAND, "init", tmp_path / "new.toml"], check=True, capture_output=True)
    assert load_config(tmp_path / "new.toml").database.keep_readings_mb == 3000


def test_a_full_card_is_recovered(tmp_path):
    """On a file system of 200 MB, which only this test's own process sees."""
    (card := tmp_path / "card").mkdir()
    mount = 'mount -t tmpfs -o size=200m card "$1" && exec "$0" -m "$2" "$1"'
    call = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        mount,
        sys.executable,
        card,
        "tests.damage.test_full_card",
    ]
    if subprocess.run(["unshare", "--mount", "true"], check=False, capture_output=True).returncode:
        pytest.skip("needs to mount a file system")
    done = subprocess.run(
        call, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


def fill_and_recover(card):
    site = Site(card, None)
    site.configure(keep_days=0)
    state = site.config.data_dir
    with open_database(site.config) as site.database:
        reserve.keep(state)
        site.live(60, every_s=20)
        supplied = site.supplied_m3()
        before = site.rows("SELECT pg_total_relation_size('readings')")[0][0]
    with suppress(OSError), (card / "other").open("wb", buffering=0) as file:
        while file.write(bytes(2**16)):
            pass
    assert shutil.disk_usage(card).free == 0
    with pytest.raises(Unavailable), closing(database_of(site.config)) as database:
        database.open()
    assert back_up(site.config, card.parent / "b.zip", site.clock).tables["readings"].rows > 250_000
    assert "keeps all readings" in " ".join(recover(site.config, None, site.clock))
    print(*recover(site.config, 10, site.clock), sep="\n")
    with open_database(site.config) as site.database:
        assert site.rows("SELECT pg_total_relation_size('readings')")[0][0] < before / 4
        days = site.reading_days()
        assert 48 <= days[0] <= 50
        assert np.allclose(np.diff(days) * DAY_S, 20)
        assert days[-1] == 60
        assert site.supplied_m3() == supplied


if __name__ == "__main__":
    fill_and_recover(Path(sys.argv[1]))
