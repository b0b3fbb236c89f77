"""What a day's loss comes to, and where under a station it arises."""

from collections.abc import Mapping

from typing_extensions import TypedDict

from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day


class Loss(TypedDict):
    """A day's loss: the best estimate, or else the plain one. None means unknown."""

    loss_m3: float | None
    cost: float | None
    l_per_person: float | None
    l_per_connection: float | None
    m3_per_km: float | None


class BuildingLoss(Loss):
    zone: str


class LossSplit(TypedDict):
    """A station's loss on one day, by where it arises."""

    street_m3: float | None
    buildings_m3: float | None  # inside the metered buildings that have a figure
    total_m3: float | None
    metered_percent: float | None  # of the station's supply, taken by those buildings
    buildings: list[BuildingLoss]  # the largest loss first, the unknown last


def loss_figures(day: Day, zone: ZoneMethod, *, restated: bool = False) -> Loss:
    """With `restated`, by the loss as known now, which leaves out dismissed leaks."""
    loss_m3 = day.get("restated_leak_m3") if restated else None
    loss_m3 = day_loss_m3(day) if loss_m3 is None else loss_m3

    def scaled(factor: float | None, per: float | None = 1) -> float | None:
        if loss_m3 is None or factor is None or per is None:
            return None
        return round(loss_m3 * factor / per, 6)

    return Loss(
        loss_m3=loss_m3,
        cost=scaled(zone.tariff_per_m3),
        l_per_person=scaled(1000, zone.population),
        l_per_connection=scaled(1000, zone.connections),
        m3_per_km=scaled(1, zone.mains_km),
    )


def split_loss(station: Day, buildings: Mapping[str, tuple[Day | None, ZoneMethod]]) -> LossSplit:
    """The street network's loss against that of the metered buildings, for the station's day.

    A station's reference already holds the usual leaks of its houses, so their losses are not
    subtracted from its figure. Their flows are taken out of the station's instead, and the
    formula is applied to the rest. With every building metered, that is the exact balance.
    A building with no record of that date stays in the rest.
    """
    ranked: list[BuildingLoss] = []
    metered: list[Day] = []
    for name, (day, zone) in buildings.items():
        figures = Loss(
            loss_m3=None, cost=None, l_per_person=None, l_per_connection=None, m3_per_km=None
        )
        if day is not None and day["date"] == station["date"]:
            figures = loss_figures(day, zone)
            if day["night_flow_m3h"] is not None and day["day_flow_m3h"] is not None:
                metered.append(day)
        ranked.append({"zone": name, **figures})
    ranked.sort(key=lambda row: (row["loss_m3"] is None, -(row["loss_m3"] or 0), row["zone"]))

    losses_m3 = [row["loss_m3"] for row in ranked if row["loss_m3"] is not None]
    inside_m3 = round(sum(losses_m3), 6) if losses_m3 else None
    night_m3h = sum(day["night_flow_m3h"] or 0 for day in metered)
    mean_m3h = sum(day["day_flow_m3h"] or 0 for day in metered)
    street_m3, supply_m3h = _street_m3(station, night_m3h, mean_m3h), station["day_flow_m3h"]
    return LossSplit(
        street_m3=street_m3,
        buildings_m3=inside_m3,
        total_m3=None
        if street_m3 is None or inside_m3 is None
        else round(street_m3 + inside_m3, 6),
        metered_percent=round(100 * mean_m3h / supply_m3h, 2) if supply_m3h else None,
        buildings=ranked,
    )


def day_loss_m3(day: Day) -> float | None:
    return day["leak_m3"] if day["best_leak_m3"] is None else day["best_leak_m3"]


def _street_m3(station: Day, metered_night_m3h: float, metered_mean_m3h: float) -> float | None:
    loss_m3, s = day_loss_m3(station), station["k_leak"]
    night_m3h, mean_m3h = station["night_flow_m3h"], station["day_flow_m3h"]
    if loss_m3 is None or s is None or night_m3h is None or mean_m3h is None:
        return None
    leak_m3h, rest_m3h = loss_m3 / station["hours"], max(mean_m3h - metered_mean_m3h, 0)
    if leak_m3h < mean_m3h:
        # The reference that the station's figure implies, whichever estimate that is.
        k_use = (night_m3h - s * leak_m3h) / (mean_m3h - leak_m3h)
        if k_use < s:
            leak_m3h -= (metered_night_m3h - k_use * metered_mean_m3h) / (s - k_use)
    return round(min(max(leak_m3h, 0), rest_m3h) * station["hours"], 6)
