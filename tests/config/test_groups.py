from itertools import permutations

import pytest

from nightflow.config import Zone
from nightflow.config.groups import Group, Utility, members


def zone(inflow, outflow="", parent=None):
    return Zone(inflow=tuple(inflow), outflow=tuple(outflow), parent=parent)


LAYOUTS = {
    "a cascade": ({"up": zone("a", "b"), "down": zone("b")}, {}),
    "zones that feed each other": ({"n": zone("ad", "c"), "e": zone("bc", "d")}, {}),
    "a building": ({"s": zone("a"), "house": zone("h", parent="s")}, {"house": "s"}),
    "a building that is subtracted": ({"s": zone("a", "h"), "house": zone("h", parent="s")}, {}),
    "three levels": (
        {"town": zone("a"), "s": zone("b", parent="town"), "house": zone("h", parent="s")},
        {"s": "town", "house": "town"},
    ),
    "a total of its districts": (
        {"town": zone("ab"), "n": zone("a"), "e": zone("b")},
        {"n": "town", "e": "town"},
    ),
    "a total of districts that feed each other, and a village beyond it": (
        {"town": zone("a", "v"), "n": zone("ad", "c"), "e": zone("c", "dv"), "village": zone("v")},
        {"n": "town", "e": "town"},
    ),
    "a total of a cascade": (
        {"town": zone("a", "v"), "n": zone("a", "c"), "e": zone("c", "v")},
        {"n": "town", "e": "town"},
    ),
    "one meter twice": ({"one": zone("a"), "two": zone("a")}, {"two": "one"}),
    "an overlap": ({"one": zone("ab"), "two": zone("bc")}, {"two": "one"}),
    "parents in a ring": (
        {"one": zone("a", parent="two"), "two": zone("b", parent="one")},
        {"two": "one"},
    ),
}


@pytest.mark.parametrize(("zones", "within"), LAYOUTS.values(), ids=LAYOUTS)
def test_no_water_is_counted_twice_in_any_order(zones, within):
    for order in permutations(zones):
        found = members({name: zones[name] for name in order}, Utility())
        assert found.within == within
        assert found.counted == tuple(name for name in order if name not in within)


def test_an_inner_zone_counts_in_a_group_without_its_outer_one():
    zones, _ = LAYOUTS["three levels"]
    assert members(zones, Group(zones=("house", "s", "s"))).counted == ("s",)
    assert members(zones, Group(zones=("house", "town"))).within == {"house": "town"}
    assert members(zones, Group(zones=("house",))).counted == ("house",)
