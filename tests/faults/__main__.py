"""The seeded fault run: `python -m tests.faults --faults 1000`. See docs/outages.md."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.faults import kinds, life
from tests.faults.station import TIMESCALE_ROOT, station

DATABASES = ("embedded", "timescale")


def _own_mounts():
    """Start again where what is mounted is private, and goes with the run. False if it may not."""
    if os.environ.get("NIGHTFLOW_OWN_MOUNTS"):
        return True
    call = ["unshare", "--mount"]
    if shutil.which("unshare") and not subprocess.call([*call, "true"], stderr=subprocess.DEVNULL):
        call += [sys.executable, "-m", "tests.faults", *sys.argv[1:]]
        os.execvpe(call[0], call, os.environ | {"NIGHTFLOW_OWN_MOUNTS": "1"})
    return False


def _arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="rounded up to whole stations")
    parser.add_argument("--seed", type=int, default=1, help="of the first station")
    parser.add_argument("--jobs", type=int, default=4, help="stations at a time")
    parser.add_argument("--database", choices=DATABASES, help="by default, both in turn")
    parser.add_argument("--patience-s", type=float, default=life.PATIENCE_S)
    return parser.parse_args()


def main():
    asked, may_mount = _arguments(), _own_mounts()
    life.PATIENCE_S = asked.patience_s
    databases = [asked.database] if asked.database else DATABASES
    faults = life.SHORT if asked.faults <= len(life.SHORT) * len(databases) else life.LONG
    if not may_mount:
        faults = [fault for fault in faults if fault != kinds.full_disk]
        print("Cannot mount a file system, so no disk is filled")
    if "timescale" in databases:
        if may_mount and (TIMESCALE_ROOT / ".installed").exists():
            (TIMESCALE_ROOT / "mnt").mkdir(exist_ok=True)
            subprocess.run(["mount", "-t", "tmpfs", "cards", TIMESCALE_ROOT / "mnt"], check=True)
        elif asked.database:
            sys.exit("TimescaleDB needs root, and `.ci/timescale start` to have run once")
        else:
            print("Without root and `.ci/timescale`, only the embedded database is tried")
            databases = ["embedded"]
    folder, began_s = Path(tempfile.mkdtemp(prefix="nightflow-faults-")), time.monotonic()
    folder.chmod(0o755)

    def calm():
        with station(folder / "calm", "embedded", may_mount) as made:
            return life.calm_days(made)

    def live(seed):
        database = databases[seed % len(databases)]
        home = folder / f"{database}-{seed}"
        try:
            with station(home, database, may_mount) as made:
                (one := life.Life(made, seed, expected.result)).live(faults)
        except Exception as error:  # noqa: BLE001 - the other stations go on
            (home / "failure.txt").write_text(traceback.format_exc())
            outcome = f"FAILED: {error!r:.300}; see {home}"
        else:
            shutil.rmtree(home)
            outcome = one.outcome
        print(
            f"{time.monotonic() - began_s:5.0f} s  seed {seed}, {database}: {outcome}", flush=True
        )
        return not home.exists()

    seeds = range(asked.seed, asked.seed + -(-asked.faults // len(faults)))
    with ThreadPoolExecutor(1) as aside, ThreadPoolExecutor(asked.jobs) as pool:
        expected = aside.submit(calm)
        passed = list(pool.map(live, seeds))
    print(f"{len(faults) * len(seeds)} faults: {sum(passed)} of {len(seeds)} stations passed")
    if not all(passed):
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
