"""Formulas 9 and 11 on networks solved by WNTR, whose leaks depend on pressure."""

import numpy as np
import pytest

from tests.method.zones import best_m3h, days_of, hours_of, pattern

wntr = pytest.importorskip("wntr")


def simulate(elevations_m, use_m3h, k_use, source_m, length_m, diameter_m, hole_m2):
    """A day on a line of junctions that all draw and leak: inflow, inlet head, leak in m³."""
    network = wntr.network.WaterNetworkModel()
    network.options.time.duration = 23 * 3600
    network.add_pattern("use", pattern(k_use).tolist())
    network.add_pattern("source", source_m.tolist())
    network.add_reservoir("inlet", base_head=1, head_pattern="source")
    names = [f"j{i}" for i in range(len(elevations_m))]
    for name, before, elevation_m in zip(names, ["inlet", *names], elevations_m, strict=False):
        network.add_junction(name, use_m3h / 3600 / len(names), "use", elevation_m)
        network.add_pipe(f"to_{name}", before, name, length_m, diameter_m, roughness=110)
        network.get_node(name).add_leak(network, area=hole_m2, start_time=0)
    results = wntr.sim.WNTRSimulator(network).run_sim()
    hours = hours_of(results.link["flowrate"]["to_j0"] * 3600, results.node["head"]["inlet"])
    return hours, float(results.node["leak_demand"][names].to_numpy().sum() * 3600)


def error(hours, leak_m3, formula, **keys):
    (day,) = days_of(hours, has_pressure=formula in (9, 11), **keys)
    assert day["formula"] == formula
    # A building's best estimate comes from its lowest flows, and needs the head as well.
    if formula == 11:
        assert day["best_low_m3"] < leak_m3 < day["best_high_m3"]
    elif formula == 12:
        assert day["best_leak_m3"] > leak_m3
    else:
        assert best_m3h([day])[0, 0] * 24 == pytest.approx(day["leak_m3"], rel=0.001)
    print(f"formula {formula} {keys}: {day['leak_m3'] / leak_m3 - 1:+.1%}")
    return day["leak_m3"] / leak_m3 - 1


def station(diameter_m):
    """A fixed-speed pump, whose head sags with the flow, below a town on a slope."""
    source_m = 62 - 5 * pattern(0.31) ** 2
    return simulate(np.linspace(5, 25, 6), 100, 0.31, source_m, 200, diameter_m, 7e-5)


def test_formula_9():
    hours, leak_m3 = station(diameter_m=0.3)
    assert abs(error(hours, leak_m3, 9, elevation_offset_m=15)) < 0.02
    assert 0.02 < error(hours, leak_m3, 9) < error(hours, leak_m3, 10)


def test_formula_9_overstates_where_the_mains_lose_much_head():
    hours, leak_m3 = station(diameter_m=0.18)
    assert 0.02 < error(hours, leak_m3, 9, elevation_offset_m=15) < error(hours, leak_m3, 10)


def test_formula_11():
    source_m = 48 - 4 * pattern(0.31) ** 2
    hours, leak_m3 = simulate(np.arange(1.5, 27, 3), 2, 0.24, source_m, 3, 0.05, 1e-6)
    assert abs(error(hours, leak_m3, 11, type="building", building_height_m=27)) < 0.02
    assert error(hours, leak_m3, 12, type="building") > 0.08
