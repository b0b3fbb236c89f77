"""The offline bundle's refusals. deploy/verify-install installs one with the network cut."""

import re
import subprocess

import pytest

from tests.support.basics import ROOT

DEPLOY = ROOT / "deploy"


def installer(function, before, call=""):
    """Runs one function of the installer."""
    text = (DEPLOY / "install").read_text()
    found = [re.search(rf"^{name}\(\).*?\n}}", text, re.S | re.M)[0] for name in ("fail", function)]
    script = "\n".join(["set -euo pipefail", *found, before, f"{function} {call}"])
    return subprocess.run(["bash", "-c", script], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["--arch", "armhf"], '--arch: "armhf" is neither arm64 nor amd64'),
        (["--suite", "buster"], '--suite: "buster" is neither trixie nor bookworm'),
        (["--suite"], "--suite: needs a value"),
        (["-o", "missing"], "missing: is not a folder"),
        (["--offline"], "--offline: is not an option"),
    ],
)
def test_bad_options_are_refused_before_anything_is_fetched(tmp_path, arguments, told):
    done = subprocess.run(
        [DEPLOY / "bundle", *arguments], capture_output=True, text=True, cwd=tmp_path
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert told in done.stderr


@pytest.mark.parametrize(
    ("built_for", "told"),
    [
        ("trixie amd64", "Build another: deploy/bundle --suite trixie --arch arm64"),
        ("trixie arm64", "The bundle is damaged"),
    ],
)
def test_a_bundle_that_is_damaged_or_for_another_system_is_refused(tmp_path, built_for, told):
    (tmp_path / "BUNDLE").write_text(built_for)
    (tmp_path / "SHA256SUMS").write_text(f"{'0' * 64}  BUNDLE\n")
    system = f"source='{tmp_path}'; sed() {{ echo trixie; }}; dpkg() {{ echo arm64; }}"
    done = installer("open_bundle", system)
    assert done.returncode == 2
    assert told in done.stderr


@pytest.mark.parametrize(
    ("packaged", "installed", "chosen"),
    [
        ("timescaledb-2-postgresql-17", "", "timescaledb-2-postgresql-17"),
        ("postgresql-17-timescaledb", "", "postgresql-17-timescaledb"),
        ("*", "", "timescaledb-2-postgresql-17"),
        ("*", "postgresql-17-timescaledb", "postgresql-17-timescaledb"),
        ("timescaledb-2-postgresql-16", "", ""),
    ],
)
def test_timescaledb_is_found_under_debians_name_and_its_makers(packaged, installed, chosen):
    apt = f"""
        is_packaged() {{ [[ $1 = {packaged} ]]; }}
        dpkg-query() {{ [ "$4" = "{installed}" ] && echo 'ii '; }}
    """
    done = installer("timescale_package", apt, "17")
    assert (done.stdout.strip(), done.returncode) == (chosen, 0 if chosen else 1)
