"""Choosing a way to calibrate each zone, and saying what came of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce
from typing import Literal

from typing_extensions import TypedDict

from nightflow.method.reference import Sample, fit_survey, mean_house, minimum_variation
from nightflow.method.settings import Reference, Survey, ZoneMethod
from nightflow.series.types import ZoneHours
from nightflow_drivers import InputError
from nightflow_drivers.messages import at, joined, message

Route = Literal["survey", "buildings", "similar", "lowest"]

_DAY_TYPES = (
    message("calibration.mon", "Mon {k:.2f}"),
    message("calibration.tue", "Tue {k:.2f}"),
    message("calibration.wed", "Wed {k:.2f}"),
    message("calibration.thu", "Thu {k:.2f}"),
    message("calibration.fri", "Fri {k:.2f}"),
    message("calibration.sat", "Sat {k:.2f}"),
    message("calibration.sun", "Sun {k:.2f}"),
    message("calibration.holiday", "holiday {k:.2f}"),
)
_AND = message("calibration.and", "{first}, {rest}")
_LEARNT = message(
    "calibration.learns_weekdays", "The best estimate learns these differences by itself."
)
_HIGHEST = 0.98  # a reference must leave the leak some contrast


@dataclass(frozen=True)
class ZoneData:
    settings: ZoneMethod
    hours: ZoneHours
    has_pressure: bool


class Calibration(TypedDict):
    zone: str
    route: Route
    k_reference: float
    doubt: float | None  # ± at 90%; None for a bound
    upper_bound: bool  # the data do not fix the reference: it is at most this
    valid_from: str  # the day after the last one used, so that no past figure changes
    days: int
    explanation: list[str]
    toml: str  # the zone's `references`, with this one added


def calibrate(
    zones: Mapping[str, ZoneData],
    wanted: Sequence[str] = (),
    *,
    route: Route | None = None,
    first: date | None = None,
    last: date | None = None,
    survey: Survey | None = None,
) -> list[Calibration]:
    """A reference for each of the `wanted` zones, or for all that `route` suits.

    Without a route, each takes the first that it can: its survey, the buildings below it,
    similar buildings, or else the bound from its lowest sustained K. `first` and `last` limit
    the days of all but a survey. A `survey` stands in for the zone's own latest one.
    """
    job = _Job(zones, first, last)
    names = list(dict.fromkeys(wanted or zones))
    buildings = [name for name in names if zones[name].settings.type == "building"]
    if len(buildings) == 1:  # one was asked for: the others are its peers
        buildings = [name for name in zones if zones[name].settings.type == "building"]
    similar = [name for name in buildings if zones[name].settings.population and job.has_days(name)]
    if survey and len(names) > 1:
        raise InputError(f"a survey is of one zone; choose with --zone: {', '.join(names)}")

    results, lacks = [], []
    for name in names:
        own = survey or next(reversed(zones[name].settings.survey), None)
        suits: dict[Route, bool] = {
            "survey": own is not None,
            "buildings": bool(job.below(name)),
            "similar": name in similar and len(similar) > 1,
            "lowest": job.has_days(name),
        }
        chosen = route or next((way for way, suited in suits.items() if suited), "lowest")
        if not suits[chosen]:
            lacks.append(at(f"zones.{name}", _NEEDS[chosen]))
        elif chosen == "survey" and own:
            results.append(job.by_survey(name, own))
        elif chosen == "buildings":
            results.append(job.by_buildings(name))
        elif chosen == "similar":
            results.append(job.by_similar(name, similar))
        else:
            results.append(job.by_lowest(name))
    if not results or (wanted and lacks):
        raise InputError(joined(*lacks, code="lines") or "there are no zones to calibrate")
    return results


_NEEDS: dict[Route, str] = {
    "survey": "has no survey; set `survey`, or give --from, --to and --leak-m3h",
    "buildings": "has no metered building with a usable day; a building names it as its `parent`",
    "similar": 'the rule needs two zones with type = "building", a population and usable days',
    "lowest": message("calibration.no_usable_day", "has no usable day in the period"),
}


class _Job:
    def __init__(self, zones: Mapping[str, ZoneData], first: date | None, last: date | None):
        self._zones = zones
        self._samples = {name: self._sample(name, first, last) for name in zones}

    def has_days(self, name: str) -> bool:
        return len(self._samples[name].day) > 0

    def below(self, station: str) -> list[str]:
        return [
            name
            for name, zone in self._zones.items()
            if zone.settings.parent == station
            and zone.settings.type == "building"
            and self.has_days(name)
        ]

    def by_survey(self, name: str, survey: Survey) -> Calibration:
        sample = self._sample(name, survey.first, survey.last)
        period = {"first": survey.first, "last": survey.last}
        if not len(sample.day):
            empty = message(
                "calibration.survey_empty",
                "the survey from {first:date} to {last:date} has no usable day in the data",
                **period,
            )
            raise InputError(at(f"zones.{name}", empty))
        if not (fit := fit_survey(sample, survey)):
            misfit = message(
                "calibration.survey_misfit",
                "the survey from {first:date} to {last:date} does not fit the flows: its leak is "
                "{n:g} m³/h, the night flow {night:.4g} and the mean flow {mean:.4g}",
            )
            flows = {"night": sample.night_m3h.mean(), "mean": sample.flow_m3h.mean()}
            raise InputError(
                at(f"zones.{name}", misfit.format(n=survey.leak_m3h, **flows, **period))
            )
        each = [_DAY_TYPES[day_type].format(k=k) for day_type, k in fit.by_type.items()]
        by_type = reduce(lambda first, rest: _AND.format(first=first, rest=rest), each)
        lines: list[str] = [
            message(
                "calibration.supply",
                "From {first:date} to {last:date}, the supply had K = {k:.3f}.",
            ).format(k=sample.k_night, **period),
            message(
                "calibration.without_leak",
                "Without the surveyed leak of {n:g} m³/h, use has K = {k:.3f} over a week.",
            ).format(n=survey.leak_m3h, k=fit.k_reference),
            joined(message("calibration.by_day", "By day: {part}.", part=by_type), _LEARNT),
        ]
        if not fit.by_type.keys() >= set(range(7)):
            lines.append(
                message(
                    "calibration.weekdays_missing",
                    "The survey misses some weekdays. Two whole weeks give a closer figure.",
                )
            )
        last = survey.last.toordinal()
        return self._result(name, "survey", fit.k_reference, fit.doubt, [sample], lines, last)

    def by_buildings(self, name: str) -> Calibration:
        below = {building: self._samples[building] for building in self.below(name)}
        k_house, doubt = mean_house([sample.k_night for sample in below.values()])
        each = message("calibration.building", "{name}: K = {k:.3f}")
        lines: list[str] = [each.format(name=house, k=it.k_night) for house, it in below.items()]
        lines.append(
            message(
                "calibration.mean_of_buildings",
                "K_house is their mean. It holds their own leaks, so the station's figure is the "
                "street network's leak. It is right if they are typical of the zone's customers.",
            )
        )
        lines.append(
            message(
                "calibration.only_a_sample",
                "A customer outside the sample who uses water all night passes for a leak, so the "
                "interval's low end stays that of an uncalibrated zone. Bills narrow it.",
            )
        )
        if self.has_days(name) and (lowest := self._samples[name].lowest_sustained_k) < k_house:
            lines.append(
                message(
                    "calibration.not_typical",
                    "They are not: the whole supply has had K as low as {k:.3f}.",
                    k=lowest,
                )
            )
        return self._result(name, "buildings", k_house, doubt, list(below.values()), lines)

    def by_similar(self, name: str, similar: Sequence[str]) -> Calibration:
        samples = [self._samples[building] for building in similar]
        people = [self._zones[building].settings.population or 1 for building in similar]
        rule = minimum_variation(samples, people)
        lines = [
            f"{building}: K = {sample.k_night:.3f}, "
            f"{24_000 * sample.flow_m3h.mean() / count:.0f} L per person and day"
            for building, sample, count in zip(similar, samples, people, strict=True)
        ]
        if rule.decided:
            lines.append(
                f"Use per person varies least, by {rule.least:.1%}, at K_min = {rule.k_min:.3f}; "
                f"{rule.low:.3f} to {rule.high:.3f} fits as well."
            )
            doubt = max(rule.k_min - rule.low, rule.high - rule.k_min)
            return self._result(name, "similar", rule.k_min, doubt, samples, lines)
        flat = rule.most - rule.least < 0.001
        lines.append(
            f"The criterion is flat: use per person varies by {rule.least:.1%} at any K_min, as "
            "it must where the pressures are alike."
            if flat
            else f"Use per person varies by {rule.least:.1%} to {rule.most:.1%}, with no minimum "
            "that stands out of the scatter."
        )
        lines.append("So the minimum-variation rule cannot decide K_min.")
        bound, lowest = min((self._samples[b].lowest_sustained_k, b) for b in similar)
        lines += _bound_lines(bound, message("calibration.that_of", "that of {name}", name=lowest))
        return self._result(name, "similar", bound, None, samples, lines)

    def by_lowest(self, name: str) -> Calibration:
        sample = self._samples[name]
        lines = [
            message(
                "calibration.needs_similar",
                "Only a survey, or similar buildings with their populations, "
                "can fix its reference.",
            )
            if self._zones[name].settings.type == "building"
            else message(
                "calibration.needs_buildings",
                "Only a survey, or metered buildings below the zone, can fix its reference.",
            ),
            *_bound_lines(
                sample.lowest_sustained_k,
                message("calibration.against_mean", "against a mean of {k:.3f}", k=sample.k_night),
            ),
        ]
        return self._result(name, "lowest", sample.lowest_sustained_k, None, [sample], lines)

    def _sample(self, name: str, first: date | None, last: date | None) -> Sample:
        zone = self._zones[name]
        return Sample.of(
            zone.hours, zone.settings, has_pressure=zone.has_pressure, first=first, last=last
        )

    def _result(
        self,
        name: str,
        route: Route,
        k_reference: float,
        doubt: float | None,
        samples: Sequence[Sample],
        explanation: list[str],
        last: int = 0,
    ) -> Calibration:
        days = {day for sample in samples for day in sample.day.tolist()}
        k_reference = round(min(max(k_reference, 0), _HIGHEST), 3)
        doubt = None if doubt is None else round(min(max(doubt, 0.001), _HIGHEST), 3)
        valid_from = date.fromordinal(max(*days, last) + 1)
        keys = {"upper_bound": True} if doubt is None else {"doubt": doubt}
        keys["from_sample"] = route == "buildings"
        new = Reference.model_validate({"from": valid_from, "k_reference": k_reference, **keys})
        kept = [old for old in self._zones[name].settings.references if old.first != valid_from]
        return Calibration(
            zone=name,
            route=route,
            k_reference=k_reference,
            doubt=doubt,
            upper_bound=doubt is None,
            valid_from=valid_from.isoformat(),
            days=len(days),
            explanation=explanation,
            toml="\n".join(_toml(sorted([*kept, new], key=lambda entry: entry.first))),
        )


def _bound_lines(bound: float, detail: str) -> list[str]:
    return [
        message(
            "calibration.lowest_k",
            "The lowest sustained K is {k:.3f}, {part}. The reference is no higher.",
        ).format(k=bound, part=detail),
        message(
            "calibration.stays_uncalibrated",
            "With it, the leak that was already there counts as none, and days stay uncalibrated.",
        ),
    ]


def _toml(references: Sequence[Reference]) -> Iterator[str]:
    yield "references = ["
    for entry in references:
        rest = "upper_bound = true" if entry.upper_bound else f"doubt = {entry.doubt}"
        rest += ", from_sample = true" * entry.from_sample
        yield f"  {{ from = {entry.first}, k_reference = {entry.k_reference}, {rest} }},"
    yield "]"
