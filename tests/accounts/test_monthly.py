"""The monthly balance, on days whose sums can be done by hand."""

from datetime import date, timedelta

import pytest
from pytest import approx

from nightflow.accounts.billed import daily_billed_m3
from nightflow.accounts.monthly import Network, ZoneMonth, balance_of, zone_months
from nightflow.method.bills import Bill

APRIL, END = date(2025, 4, 1), date(2025, 4, 30)
BILL = Bill(APRIL, END, 24_000)
NETWORK = Network(mains_km=10, connections=500, private_pipe_km=2)
UNAVOIDABLE_M3 = (18 * 10 + 0.8 * 500 + 25 * 2) * 40 / 1000


def days(count=30, leak_m3=150, **changed):
    return [
        {
            "date": (APRIL + timedelta(n)).isoformat(),
            "hours": 24,
            "supplied_m3": 1000,
            "day_head_m": 40,
            "lowest_flow_m3h": None,
            "best_leak_m3": 700,
            "restated_leak_m3": leak_m3,
            "restated_low_m3": leak_m3 - 30,
            "restated_high_m3": leak_m3 + 30,
            "restated_calibrated": True,
            **changed,
        }
        for n in range(count)
    ]


def sums(own, bills=(BILL,), network=NETWORK):
    return zone_months(own, bills, network, APRIL, END).get(APRIL, ZoneMonth())


def april(*arguments, **keys):
    return balance_of(APRIL, {"north": sums(*arguments, **keys)})


def codes(month):
    return [code["code"].removeprefix("month.") for code in month["note_codes"]]


def test_a_whole_month():
    month = april(days())
    keys = "supplied_m3", "billed_m3", "non_revenue_m3", "non_revenue_percent", "leakage_m3"
    assert [month[key] for key in keys] == [30_000, 24_000, 6000, 20, 4500]
    assert (month["leakage_low_m3"], month["leakage_high_m3"]) == (3600, 5400)
    assert month["ili"] == approx(150 / UNAVOIDABLE_M3, abs=0.001)
    assert (month["complete"], month["calibrated"], month["notes"]) == (True, True, [])


def test_the_published_prorating():
    bill = Bill(date(2025, 3, 11), date(2025, 4, 10), 33.204)
    assert sum(daily_billed_m3([bill], APRIL, END).values()) == approx(10.711, abs=0.0005)


def test_a_part_of_a_month_compares_only_the_days_that_have_both():
    month = april(days(20), [Bill(date(2025, 4, 11), date(2025, 5, 10), 24_000)])
    assert (month["supplied_m3"], month["billed_m3"]) == (20_000, 16_000)
    assert (month["non_revenue_m3"], month["non_revenue_percent"]) == (2000, 20)
    assert (month["non_revenue_days"], month["complete"]) == (10, False)
    assert month["ili"] == april(days())["ili"]
    assert codes(month) == ["part_measured", "part_billed", "part_leakage", "part_both", "prorated"]


@pytest.mark.parametrize("bills", [[], [Bill(APRIL, END, -50)], [Bill(APRIL, END, 0)]])
def test_an_unbilled_month_is_not_all_loss(bills):
    month = april(days(), bills)
    assert month["billed_m3"] is month["non_revenue_m3"] is month["non_revenue_percent"] is None
    assert codes(month) == ["not_billed"]


def test_an_unmeasured_month_is_not_zero():
    month = april([])
    assert month["supplied_m3"] is month["non_revenue_m3"] is month["leakage_m3"] is None
    assert (month["billed_m3"], month["ili"], month["calibrated"]) == (24_000, None, False)


def test_figures_that_contradict_each_other_say_so():
    assert codes(april(days(), [Bill(APRIL, END, 31_000)])) == ["overbilled"]
    assert codes(april(days(leak_m3=300))) == ["above_non_revenue"]


def test_an_ili_needs_a_size_a_network_and_a_head():
    for month, code in (
        (april(days(restated_calibrated=False)), "uncalibrated"),
        (april(days(), network=Network(mains_km=10)), "no_network"),
        (april(days(day_head_m=None)), "no_network"),
    ):
        assert (month["ili"], month["leakage_m3"], codes(month)) == (None, 4500, [code])
    given = april(days(day_head_m=None), network=NETWORK._replace(mean_head_m=20))
    assert given["ili"] == approx(300 / UNAVOIDABLE_M3, abs=0.001)


def test_a_group_keeps_an_unbilled_zone_out_of_its_loss_and_names_it():
    large = sums(days(leak_m3=50), [], Network(30, 1500, 6))
    month = balance_of(APRIL, {"north": sums(days()), "south": large})
    assert (month["supplied_m3"], month["billed_m3"], month["billed_days"]) == (60_000, 24_000, 15)
    assert (month["non_revenue_m3"], month["non_revenue_percent"]) == (6000, 20)
    assert month["ili"] == approx(200 / 4 / UNAVOIDABLE_M3, abs=0.001), "not the mean of the two"
    assert (month["complete"], month["notes"]) == (False, ["south: There is no bill."])


def test_one_missing_day_among_many_zones_shows():
    zones = {str(n): sums(days(30 - (n == 0))) for n in range(200)}
    month = balance_of(APRIL, zones)
    assert (month["supplied_days"], month["complete"]) == (29.9, False)
