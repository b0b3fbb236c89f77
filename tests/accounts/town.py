"""The worked example and a least description, as data that a test can change."""

import tomllib
from datetime import date, timedelta

from nightflow.outputs.accounts.as_json import as_json
from nightflow.outputs.accounts.reading import account
from nightflow_drivers.files import FileOptions
from tests.support.basics import ROOT

EXAMPLE = ROOT / "service/nightflow/outputs/accounts/example"


def town():
    return tomllib.loads((EXAMPLE / "town.toml").read_text("utf-8"))


def least(**tables):
    """January, with 100,000 m³ supplied and 70,000 delivered."""
    return {
        "from": date(2025, 1, 1),
        "to": date(2025, 1, 31),
        "supplied": {"volume_m3": 100_000},
        "delivered": {"metered_m3": 70_000, "unmetered_m3": 0},
        "transport": {},
        **tables,
    }


def stored(supplied_m3, leak_m3=None, calibrated=True):
    """A day for each volume, from the first of January."""
    return [
        {
            "date": str(date(2025, 1, 1) + timedelta(days=n)),
            "supplied_m3": volume,
            "coverage": 0 if volume is None else 1,
            "leak_m3": leak_m3,
            "best_leak_m3": leak_m3,
            "best_low_m3": leak_m3 and 0.9 * leak_m3,
            "best_high_m3": leak_m3 and 1.1 * leak_m3,
            "calibrated": calibrated,
        }
        for n, volume in enumerate(supplied_m3)
    ]


def report(data, files=None, days=(), language="en", **options):
    def read_file(name):
        return files[name] if name in (files or {}) else (EXAMPLE / name).read_bytes()

    return account(
        data,
        "town.toml",
        language=language,
        read_file=read_file,
        read_days=lambda *_: days,
        read_bills=lambda _: (),
        options=FileOptions(**options),
    )


def figures(data, **options):
    """The JSON of an account. Wording it in Russian too finds any word that is missing."""
    as_json(report(data, language="ru", **options))
    return as_json(report(data, **options))


def line(section, key):
    return next(row for row in section["lines"] if row["key"] == key)


def notes(section):
    return {note["key"]: note["text"] for note in section["notes"]}
