"""The leak exponent and the saving: published checks, known zones and a network solved by WNTR."""

from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from nightflow.method.pressure import notes
from nightflow.method.pressure.law import (
    DRAWS,
    SEEN,
    TYPICAL,
    Interval,
    assumed_exponent,
    leak_ratio,
    saving_m3,
)
from nightflow.method.pressure.nights import Nights, Step
from nightflow.method.pressure.study import fit_stored_test, fit_typed_test, study
from nightflow.method.settings import ZoneMethod
from nightflow.series.types import Flag
from tests.method.zones import MONDAY, bills_of, cut, hours_of, pattern, restated_days, weekly_use

DAYS, CHANGED = 70, 55
ON = MONDAY + timedelta(CHANGED)


def holds(interval, true):
    return interval.low <= true <= interval.high


def zone(exponent=1.2, lower_m=12, leak_m3h=40, extra_m3h=0, billed=True, noise=0.03, **keys):
    """A zone at 50 m, whose head falls on day 55 while its use grows by `extra_m3h`."""
    use, later = weekly_use(DAYS, noise=noise), np.arange(DAYS)[:, None] >= CHANGED
    head_m = np.full((DAYS, 24), 50) - lower_m * later
    hours = hours_of(use + leak_m3h * (head_m / 50) ** exponent + extra_m3h * later, head_m)
    bills = bills_of(use.sum(axis=1), days=26) if billed else ()
    return Nights.of(restated_days(hours, bills, **keys), ZoneMethod(**keys))


def typed(steps, use_m3h, **keys):
    return fit_typed_test(Nights.of([], ZoneMethod(**keys), use_m3h), [Step(*s) for s in steps])


@pytest.mark.parametrize(("exponent", "ratio"), [(0.5, 0.89), (1, 0.80), (1.5, 0.72)])
def test_the_published_ratios_at_four_fifths_of_the_head(exponent, ratio):
    assert leak_ratio(0.8, exponent) == approx(ratio, abs=0.005)
    saved = saving_m3(np.full(DRAWS, 100), 50, 10, np.full(DRAWS, exponent))
    assert Interval.of(saved).value == approx(100 * (1 - ratio), abs=0.5)
    # The ratios have two decimals, which is 0.03 of an exponent.
    found = Interval.of(typed([(50, 105), (40, 5 + 100 * ratio)], 5).exponents)
    assert found.value == approx(exponent, abs=0.03)
    assert holds(found, exponent)


def test_the_typical_exponent_is_that_of_the_published_zones():
    draws = assumed_exponent(TYPICAL)
    assert draws.mean() == approx(1.14, abs=0.06)
    assert np.quantile(draws, [1 / 158, 157 / 158]) == approx(SEEN, rel=0.15)


def test_steps_are_taken_at_the_zones_height_and_in_either_direction():
    steps = [(20 + head_m, 4 + 60 * (head_m / 40) ** 0.8) for head_m in (40, 48, 32, 25, 40)]
    found = typed(steps, 4, elevation_offset_m=20).exponents
    assert Interval.of(found).value == approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("steps", "use_m3h", "code"),
    [
        ([(50, 30), (49, 29)], 5, "small_step"),
        ([(50, 30), (40, 25)], None, "no_size"),
        ([(50, 30), (40, 25)], 31, "no_leak"),
        ([(50, 30), (40, 30)], 2, "not_a_leak"),
        ([(50, 30), (40, 35)], 5, "not_a_leak"),
        ([(50, 30), (46, 29)], 18, "too_wide"),
        ([(50, 30), (0, 20)], 5, "no_head_at_leaks"),
    ],
)
def test_a_test_that_cannot_fix_the_exponent_says_why(steps, use_m3h, code):
    fit = typed(steps, use_m3h)
    assert (fit.exponents, fit.reason.coded["code"]) == (None, f"pressure.{code}")


@pytest.mark.parametrize(("exponent", "lower_m"), [(0.5, 12), (1.2, 12), (1.2, -10)])
def test_a_change_of_head_gives_the_exponent_and_the_next_saving(exponent, lower_m):
    found = study(zone(exponent, lower_m), 10, [ON])
    assert (found.basis, found.measured_on, found.notes) == ("change", ON, [])
    assert found.exponent.value == approx(exponent, abs=0.1)
    assert holds(found.exponent, exponent)
    was_m3, now_m3, then_m3 = 960 * ((50 - np.array([0, lower_m, lower_m + 10])) / 50) ** exponent
    assert found.saving_m3.value == approx(now_m3 - then_m3, rel=0.12)
    assert holds(found.saving_m3, now_m3 - then_m3)
    assert holds(found.changes[0].saved_m3, was_m3 - now_m3)


@pytest.mark.parametrize(
    ("exponent", "verdict"), [(0.5, "less"), (1, "as_expected"), (1.8, "more")]
)
def test_the_check_compares_with_what_was_known_before(exponent, verdict):
    (change,) = study(zone(exponent, leak_exponent=1), 10, [ON]).changes
    assert change.expected_m3.value == approx(960 * 12 / 50, rel=0.1)
    assert change.verdict == verdict


def test_a_drifted_transducer_gives_no_exponent_and_no_saving_made():
    found = study(zone(exponent=0), 10, [ON])
    assert (found.basis, found.notes[0]) == ("typical", notes.NOT_A_LEAK)
    assert found.changes[0].verdict == "less"
    assert holds(found.changes[0].saved_m3, 0)


def test_an_uncalibrated_zone_measures_its_saving_but_needs_night_use_for_an_exponent():
    found = study(zone(billed=False), 10, [ON])
    assert found.notes == [notes.NO_SIZE, notes.TYPICAL, notes.UNCALIBRATED]
    assert holds(found.changes[0].saved_m3, 960 * (1 - 0.76**1.2))
    found = study(zone(billed=False, leak_m3h=100, night_use_m3h=44), 10, [ON])
    assert found.basis == "change"
    assert holds(found.exponent, 1.2)


def test_other_changes_are_kept_out_of_the_comparison():
    nights = zone(extra_m3h=-5)  # a repair on the same day would pass for a steep exponent
    found = study(nights, 10, [ON], disturbed=[ON + timedelta(1)])
    assert (found.basis, found.notes[0], found.changes[0].saved_m3) == (
        "typical",
        notes.SAME_TIME,
        None,
    )
    (change,) = study(nights, 10, [ON], [ON - timedelta(6), ON + timedelta(8)]).changes
    assert (change.before.days, change.after.days) == (5, 7)
    assert study(nights, 10, [ON], [ON + timedelta(3)]).notes[0] == notes.FEW_NIGHTS


def test_without_a_change_the_exponent_is_said_to_be_assumed():
    nights = zone(lower_m=0)
    found = study(nights, 10)
    assert found.notes == [notes.NO_CHANGE, notes.TYPICAL]
    assert all(holds(found.saving_m3, 960 * (1 - 0.8**exponent)) for exponent in (0.6, 1.5))
    assert study(nights, 50).saving_m3 is None
    assert study(Nights.of([], ZoneMethod()), 10).notes == [notes.NO_HEAD]


def network(source_m, exponent):
    """Hours of a town on a slope, solved by EPANET: inflow and leak in m³/h. Emitters leak."""
    wntr = pytest.importorskip("wntr")
    model = wntr.network.WaterNetworkModel()
    model.options.time.duration = (len(source_m) - 1) * 3600
    model.options.hydraulic.emitter_exponent = exponent
    model.options.hydraulic.inpfile_units = "LPS"  # WNTR converts emitters as for 0.5 otherwise
    use_m3h = weekly_use(len(source_m) // 24, noise=0.03).ravel()
    model.add_pattern("use", use_m3h.tolist())
    model.add_pattern("source", source_m.tolist())
    model.add_reservoir("inlet", base_head=1, head_pattern="source")
    names = [f"j{i}" for i in range(6)]
    for name, before, height_m in zip(names, ["inlet", *names], range(5, 26, 4), strict=False):
        model.add_junction(name, 1 / 3600 / 6, "use", height_m)
        model.add_pipe(f"to_{name}", before, name, 200, 0.3, roughness=110)
        model.get_node(name).emitter_coefficient = 50 / 3600 / 6 / 45**exponent
    flow_m3h = wntr.sim.EpanetSimulator(model).run_sim().link["flowrate"]["to_j0"].to_numpy() * 3600
    return flow_m3h, use_m3h


@pytest.mark.parametrize("exponent", [0.5, 1, 1.5])
def test_a_step_test_foretells_the_saving_on_a_network(exponent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # EPANET writes its files here
    tested, source_m = 45, np.tile(62 - 2 * pattern(0.4) ** 2, (DAYS, 1))
    source_m[tested, 2:5] -= [7, 14, 21]
    source_m[CHANGED:] -= 10
    flow_m3h, use_m3h = network(source_m.ravel(), exponent)
    leak_m3 = (flow_m3h - use_m3h).reshape(-1, 24).sum(axis=1)
    saved_m3 = leak_m3[CHANGED - 7 : CHANGED].mean() - leak_m3[-7:].mean()
    hours, keys = hours_of(flow_m3h, source_m), {"elevation_offset_m": 15}
    night = slice(24 * tested + 1, 24 * tested + 5)  # excluded, as a test should be
    hours.flow_m3h[night], hours.flags[night] = np.nan, Flag.EXCLUDED
    bills = bills_of(use_m3h.reshape(-1, 24).sum(axis=1), days=26)

    before = Nights.of(restated_days(cut(hours, 0, CHANGED), bills, **keys), ZoneMethod(**keys))
    foretold = study(before, 10, test=fit_stored_test(before, cut(hours, 3, tested + 1)))
    after = study(Nights.of(restated_days(hours, bills, **keys), ZoneMethod(**keys)), 10, [ON])
    print(exponent, foretold.exponent, after.exponent)
    print(saved_m3, foretold.saving_m3, after.changes[0].saved_m3)
    assert (foretold.basis, after.basis) == ("step_test", "change")
    for found in (foretold.exponent, after.exponent):
        assert found.value == approx(exponent, abs=0.1)
        assert holds(found, exponent)
    # One night's use scatters by 0.75 m³/h, which is 15 m³ a day of the saving.
    for found, within_m3 in ((foretold.saving_m3, 30), (after.changes[0].saved_m3, 10)):
        assert found.value == approx(saved_m3, abs=within_m3)
        assert holds(found, saved_m3)
    assert fit_stored_test(before, cut(hours, 3, tested)).reason == notes.SMALL_STEP
