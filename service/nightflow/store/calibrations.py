"""Calibrations that were saved, which count as the zone's `references` and `survey` do."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple, TypeVar

from nightflow.method.calibration import Calibration as Found
from nightflow.method.settings import Reference, Survey, ZoneMethod
from nightflow.store import records
from nightflow.store.binary import Connection
from nightflow.store.records import Record, Subject
from nightflow_drivers.messages import message

KIND = "calibration"
_Zone = TypeVar("_Zone", bound=ZoneMethod)


class Calibration(NamedTuple):
    route: str
    reference: Reference
    survey: Survey | None  # that it was found from

    @classmethod
    def of(cls, record: Record) -> "Calibration":
        body = record.body
        survey = Survey.model_validate(body["survey"]) if body["survey"] else None
        return cls(str(body["route"]), Reference.model_validate(body["reference"]), survey)

    @classmethod
    def found(cls, found: Found, survey: Survey | None) -> "Calibration":
        """A survey holds for its own days. Any other way holds from the last day that it used,
        so that the zone's latest day shows it."""
        first = date.fromisoformat(found["valid_from"]) - timedelta(found["route"] != "survey")
        doubt = {"upper_bound": True} if found["upper_bound"] else {"doubt": found["doubt"]}
        keys = {"from": first, "k_reference": found["k_reference"], **doubt}
        keys["from_sample"] = found["route"] == "buildings"
        return cls(found["route"], Reference.model_validate(keys), survey)

    def record(self, author: str, now_s: float) -> Record:
        reference = self.reference
        body = {
            "route": self.route,
            "reference": reference.model_dump(mode="json", by_alias=True),
            "survey": self.survey and self.survey.model_dump(mode="json", by_alias=True),
        }
        said = (
            message("record.bound", "A reference of at most {k:.3f}, from {first:date}.")
            if reference.upper_bound
            else message("record.calibration", "A reference of {k:.3f}, from {first:date}.")
        ).format(k=reference.k_reference, first=reference.first)
        return Record(KIND, str(reference.first), body, author, now_s, records.EVERYTHING, said)

    def displaces(self, other: "Calibration") -> bool:
        """Two surveys cannot both hold for a day, nor two references start on one."""
        same_day = self.reference.first == other.reference.first
        return same_day or _overlap(self.survey, other.survey)


def calibrations(connection: Connection, zone_ids: Sequence[int]) -> dict[int, list[Calibration]]:
    """In the order in which they were saved."""
    found = records.of_zones(connection, zone_ids, KIND)
    return {zone_id: [*map(Calibration.of, own)] for zone_id, own in found.items()}


def calibrated(zone: _Zone, saved: Sequence[Calibration]) -> _Zone:
    """A zone's settings with its saved calibrations, which go before the configuration's."""
    if not saved:
        return zone
    references, surveys = {each.first: each for each in zone.references}, list(zone.survey)
    for _, reference, survey in saved:
        references[reference.first] = reference
        if survey:
            surveys = [*(other for other in surveys if not _overlap(survey, other)), survey]
    keys = {
        "references": tuple(references[first] for first in sorted(references)),
        "survey": tuple(sorted(surveys, key=lambda each: each.first)),
    }
    return zone.model_copy(update=keys)


def save(
    connection: Connection, zone: Subject, calibration: Calibration, author: str, now_s: float
) -> Record:
    """Gives the record as it stands. It replaces any that it displaces."""
    records.lock(connection)
    record = calibration.record(author, now_s)
    for old in records.of_zones(connection, [zone.id], KIND)[zone.id]:
        if old.key != record.key and calibration.displaces(Calibration.of(old)):
            records.put(connection, zone, records.removed(old, author, now_s))
    records.put(connection, zone, record)
    return records.find(connection, zone, KIND, record.key) or record


def _overlap(one: Survey | None, other: Survey | None) -> bool:
    return bool(one and other and one.first <= other.last and other.first <= one.last)
