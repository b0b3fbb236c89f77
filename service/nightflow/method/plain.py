"""A day's record by the plain formula, with its status and the inputs to redo it by hand."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from nightflow.arrays import Floats
from nightflow.method import messages
from nightflow.method.formulas import ROUNDING, leak_share, ratio
from nightflow.method.measure import Measures
from nightflow.method.settings import ZoneMethod
from nightflow.method.types import Day, Status
from nightflow_drivers.messages import Message, as_message

_DECIMALS = 6  # a millilitre: enough for one flat's meter
_COARSE_K = 0.02  # some 3% of the supply in the leak
_NEGATIVE = 0.05  # of the mean flow: more than meters that close their hours apart give


def rounded(values: Floats) -> Floats:
    """As they are stored."""
    return values.round(_DECIMALS) + 0.0  # no negative zero


def known(values: Floats) -> list[float | None]:
    """Rounded for storing, with None for what is unknown."""
    return [value if value - value == 0 else None for value in rounded(values).tolist()]


def plain_days(
    dates: Sequence[date], means: Measures, zones: Sequence[tuple[ZoneMethod, bool]]
) -> list[Day]:
    """`zones` holds each day's settings, and whether the zone has a transducer."""
    references = [zone.reference_on(day) for day, (zone, _) in zip(dates, zones, strict=True)]
    share = leak_share(means.k_night, references, means.k_leak)
    leak_m3 = share * means.day_flow_m3h * means.hours
    figures = (
        *(leak_m3, 100 * ratio(leak_m3, means.supplied_m3), means.supplied_m3),
        *(means.k_night, means.k_leak, means.night_flow_m3h, means.day_flow_m3h),
        *(means.night_head_m, means.day_head_m),
    )
    flat, count = known(np.concatenate(figures)), len(dates)
    leak, percent, supplied, k_night, k_leak, night_flow, day_flow, night_head, day_head = (
        flat[row * count : (row + 1) * count] for row in range(len(figures))
    )
    hours, coverage = means.hours.tolist(), means.coverage.round(4).tolist()
    unmeasured_h = (means.hours - means.measured_hours).tolist()
    coarse = (means.k_step > _COARSE_K).tolist()
    negative = (means.lowest_flow_m3h < -_NEGATIVE * np.abs(means.day_flow_m3h)).tolist()

    days: list[Day] = []
    for i, (day, (zone, has_pressure)) in enumerate(zip(dates, zones, strict=True)):
        building = zone.type == "building"
        status, reason = _status(means, i, references[i])
        with_heads = day_head[i] is not None
        warnings: list[str] = []
        if status != "insufficient_data":
            if has_pressure and not with_heads:
                warnings.append(messages.SILENT_PRESSURE)
            if with_heads and building and zone.building_height_m is None:
                warnings.append(messages.NO_HEIGHT)
            if unmeasured_h[i] > ROUNDING:
                warnings.append(messages.FILLED_HOURS.format(count=unmeasured_h[i]))
            if coarse[i]:
                warnings.append(messages.COARSE_METER.format(step=means.k_step[i]))
            if negative[i]:
                warnings.append(messages.NEGATIVE_FLOW)
        days.append(
            {
                "date": day.isoformat(),
                "status": status,
                "reason": reason,
                "supplied_m3": supplied[i],
                "k_night": k_night[i],
                "k_reference": references[i],
                "formula": (11 if building else 9) + (not with_heads),
                "leak_m3": leak[i],
                "leak_percent": percent[i],
                "best_leak_m3": None,
                "best_low_m3": None,
                "best_high_m3": None,
                "restated_leak_m3": None,
                "restated_low_m3": None,
                "restated_high_m3": None,
                "restated_calibrated": False,
                "calibrated": False,
                "warnings": warnings,
                "hours": hours[i],
                "coverage": coverage[i],
                "night_flow_m3h": night_flow[i],
                "day_flow_m3h": day_flow[i],
                "lowest_flow_m3h": None,
                "lowest_span_h": None,
                "night_head_m": night_head[i],
                "day_head_m": day_head[i],
                "k_leak": k_leak[i],
                "reason_code": reason.coded,
                "warning_codes": [as_message(warning).coded for warning in warnings],
            }
        )
    return days


def _status(means: Measures, i: int, reference: float) -> tuple[Status, Message]:
    k, s = float(means.k_night[i]), float(means.k_leak[i])
    if reference - ROUNDING <= k <= s + ROUNDING and s > reference:
        return "ok", messages.OK
    if k < reference < s:
        return "below_reference", messages.BELOW_REFERENCE.format(k_night=k, k_reference=reference)
    if not means.measured_hours[i] and np.isnan(means.supplied_m3[i]):
        return "insufficient_data", messages.NO_DATA
    if np.isnan(means.night_flow_m3h[i]):
        return "insufficient_data", messages.NO_NIGHT.format(
            known=means.measured_night_hours[i], hours=means.night_hours[i]
        )
    if np.isnan(means.day_flow_m3h[i]):
        return "insufficient_data", messages.SHORT_DAY.format(
            known=means.measured_hours[i], hours=means.hours[i]
        )
    if np.isnan(k):
        return "not_applicable", messages.NO_FLOW
    if np.isnan(s):
        head_m = min(means.night_head_m[i], means.day_head_m[i])
        return "not_applicable", messages.NO_HEAD.format(head_m=head_m)
    if s <= reference:
        return "not_applicable", messages.NO_CONTRAST.format(k_leak=s, k_reference=reference)
    return "not_applicable", messages.ABOVE_LEAK.format(k_night=k, k_leak=s)
