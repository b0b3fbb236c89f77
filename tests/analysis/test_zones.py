"""From a file to its zones' days."""

from datetime import UTC, datetime, timedelta

import pytest

from nightflow.analysis import Assumptions, analyse_zones, load_zones, preview, read_channels
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, FileOptions
from tests.analysis.town import START, config, counting, hourly, leaking
from tests.files.saving import AUTUMN, ROME, iso

IN_ROME = FileOptions(timezone=ROME)
ONE_FLOW = '[channels.q]\nkind = "flow"\nunit = "m3/h"\n'
NORTH = '[zones.north]\ninflow = ["q"]\n'


def analysed(content, options=IN_ROME, settings=None, **assume):
    loaded = load_zones(content, "f.csv", options, settings, Assumptions(**assume))
    return {one.zone.name: one for one in analyse_zones(loaded.zones)}


def leaks(content, *arguments, **assume):
    zones = analysed(content, *arguments, **assume).items()
    return {name: [day["leak_m3"] for day in zone.days] for name, zone in zones}


def daily(leak_m3h, days=3):
    return pytest.approx([24 * leak_m3h] * days, rel=1e-4)


def test_each_column_is_a_zone_in_its_own_unit():
    columns = {"a": leaking(10), "b (L/s)": leaking(20, 1 / 3.6), "p, bar": leaking(0)}
    content = hourly({**columns, "Pressure": leaking(0), "tank [m]": leaking(0)})
    assert leaks(content, unit="m3/h") == {"a": daily(10), "b (L/s)": daily(20)}
    assert leaks(content, zones=("B",)) == {"b (L/s)": daily(20)}


@pytest.mark.parametrize(
    ("header", "per_m3h"),
    [
        ("Q (m3/hr)", 1),
        ("Q x1000 (m3/h)", 0.001),
        ("Q, thousand m3/h", 0.001),
        ("Q [1000 m3/h]", 0.001),
        ("Расход, тыс. м3/ч", 0.001),
        ("Box 1000 (m3/h)", 1),
    ],
)
def test_a_header_gives_the_unit_and_its_multiplier(header, per_m3h):
    columns = {header: leaking(1000, per_m3h, use_m3h=10_000)}
    columns |= {"Temperature": leaking(0), "Supply (V)": leaking(0)}
    assert leaks(hourly(columns), unit="L/s") == {header: daily(1000)}


def test_a_column_of_units_serves_the_column_that_names_none():
    content = hourly({"volume_m3": leaking(10), "mean": leaking(10, 1 / 3.6)}, 24 * 7)
    lines = content.decode().splitlines()
    text = "\n".join([f"{lines[0]},unit", *(f"{line},L/s" for line in lines[1:])])
    assert leaks(text.encode()) == {"volume_m3": daily(10, 7), "mean": daily(10, 7)}


def test_times_that_are_headed_as_ends_are_believed():
    content = b"Hour ending," + hourly({"q (m3/h)": leaking(10)}).partition(b",")[2]
    assert leaks(content) == leaks(content, stamps="end") != leaks(content, stamps="start")
    assert "--stamps start" in load_zones(content, "f.csv", IN_ROME).notes[0]


def test_the_numbers_tell_a_counter_from_volumes():
    assert leaks(hourly({"q": counting(10, 1000)}, 73), unit="L") == {"q": daily(10)}
    assert leaks(hourly({"q": leaking(10)}, 24 * 7), unit="m3") == {"q": daily(10, 7)}
    steady = hourly({"q": lambda time: 5})
    with pytest.raises(Ambiguous, match="--kind counter or --kind volume"):
        leaks(steady, unit="m3")
    assert analysed(steady, unit="m3", kind="volume")["q"].days[0]["supplied_m3"] == 120


@pytest.mark.parametrize(
    ("header", "assume", "message"),
    [
        ("q", {}, "--unit"),
        ("q (bbl/d)", {}, '"bbl/d" is not known'),
        ("q", {"unit": "bar"}, "unit of pressure"),
        ("q", {"unit": "m3/hx"}, 'did you mean "m3/h"'),
        ("q", {"unit": "L/s", "kind": "counter"}, "--unit"),
        ("q (L/s)", {"kind": "counter"}, "--kind"),
        ("q (L/s)", {"k_reference": 1.5}, "--k-reference"),
        ("q (L/s)", {"zones": ("r",)}, 'no zone "r"'),
        ("p (bar)", {}, "no zone has readings"),
    ],
)
def test_what_is_missing_is_named(header, assume, message):
    with pytest.raises(InputError, match=message):
        leaks(hourly({header: leaking(1)}), **assume)


def test_days_run_from_the_first_to_the_last_with_data():
    content = hourly({"q, m3/h": leaking(10)}, 50, start=START + timedelta(hours=2))
    days = analysed(content + b"2024-01-20 00:00,\n")["q, m3/h"].days
    assert [(day["date"], day["leak_m3"]) for day in days[1:]] == [
        ("2024-01-16", pytest.approx(240)),
        ("2024-01-17", None),
    ]
    assert days[0]["date"] == "2024-01-15"
    assert days[-1]["status"] == "insufficient_data"


def test_stamps_at_the_end_of_each_hour():
    late = hourly({"q": leaking(10)}, stamp=lambda time: iso(time + timedelta(hours=1)))
    assert leaks(late, unit="m3/h", stamps="end") == {"q": daily(10)}
    # A span says both its ends, whatever the channel expects.
    spans = hourly({"q": leaking(10)}, stamp=lambda t: f"{t:%d.%m.%Y} {t.hour}-{t.hour + 1}")
    settings = config(f'{ONE_FLOW}stamps = "end"\n{NORTH}')
    assert leaks(spans, FileOptions(), settings) == {"north": daily(10)}


def test_offsets_in_the_stamps_give_the_local_night():
    content = hourly({"q": leaking(10)}, 73, datetime.isoformat, AUTUMN)
    days = analysed(content, FileOptions(), unit="m3/h")["q"].days
    assert days == analysed(content, unit="m3/h")["q"].days
    assert [day["hours"] for day in days] == [24, 25, 24]
    unix = hourly({"q": leaking(10)}, stamp=lambda time: int(time.timestamp()))
    with pytest.raises(Ambiguous, match="--timezone"):
        analysed(unix, FileOptions(), unit="m3/h")


def test_daily_rows_give_no_estimate_and_say_why():
    content = b"day,q (m3/d)\n2024-01-15,100\n2024-01-16,100\n2024-01-17,100\n"
    assert leaks(content) == {"q (m3/d)": [None] * 3}
    assert "24 h apart" in load_zones(content, "f", IN_ROME).notes[0]


def test_a_configured_zone_with_an_excluded_night():
    settings = config(
        f'{ONE_FLOW}column = "Outlet 1"\n{NORTH}k_reference = 0.4\n'
        "exclude = [{ from = 2024-01-16T00:00:00, to = 2024-01-16T06:00:00 }]"
    )
    content = hourly({"OUTLET_1": leaking(10, k=0.4), "other": leaking(3)})
    first, second, third = leaks(content, FileOptions(), settings)["north"]
    assert (second, [first, third]) == (None, daily(10, 2))
    assert (
        analysed(content, IN_ROME, settings, k_reference=0.2)["north"].days[0]["k_reference"] == 0.2
    )
    with pytest.raises(InputError, match="--unit does not go with --config"):
        leaks(content, IN_ROME, settings, unit="L/s")


def test_a_recorded_exchange_keeps_the_day_whole():
    old, moment = counting(10), START + timedelta(hours=36)
    content = hourly({"q": lambda t: old(t) if t < moment else old(t) - old(moment)}, 73)
    settings = config(
        '[channels.q]\nkind = "counter"\nunit = "m3"\nexchanges = [{ time = 2024-01-16T11:59:59, '
        f"old_final = {old(moment)}, new_start = 0 }}]\n{NORTH}"
    )
    zone = analysed(content, FileOptions(), settings)["north"]
    assert [day["supplied_m3"] for day in zone.days] == daily(110)
    assert len(zone.zone.repairs["q"]) == 1


def raw(header, value, channel, name="q"):
    content = f'time,"{header}"\n2024-01-15 00:00,{value}\n'.encode()
    file = read_channels(content, "f.csv", config(f"[channels.{name}]\n{channel}"))
    return file.readings[name][1].item()


def test_a_unit_in_the_header_is_converted_to_raw_values():
    pulses = 'kind = "counter"\nunit = "L"\nscale = 10'
    assert raw("q", 435, pulses) == raw("q (pulses)", 435, pulses) == 435
    assert raw("Q (m³)", 4.35, pulses) == raw("q, L", 4350, pulses) == 435
    assert raw("q (L)", 435, f'{pulses}\ncolumn = "q (L)"') == 435
    assert raw("q_bar", 435, 'kind = "pressure"\nunit = "bar"\nscale = 0.01', "q_bar") == 435
    assert raw("q [L/s]", 10, 'kind = "flow"\nunit = "m3/h"') == pytest.approx(36)
    for header in ("q (L/s)", "q (bbl)"):
        with pytest.raises(InputError, match='channel "q" cannot take'):
            raw(header, 1, pulses)


def test_columns_of_no_channel_are_reported_and_their_faults_ignored():
    content = b"time,q,remark,r\n2024-01-15 00:00,1,new seal,oops\n"
    file = read_channels(content, "f.csv", config(ONE_FLOW))
    assert list(file.readings) == ["q"]
    assert file.notes == ['no channel is named "remark", "r"; left out']
    with pytest.raises(InputError, match=r'no column matches.*"s", "remark".*"q"'):
        read_channels(content.replace(b",q,", b",s,"), "f.csv", config(ONE_FLOW))
    with pytest.raises(InputError, match="all match"):
        read_channels(content.replace(b",r\n", b",q\n"), "f.csv", config(ONE_FLOW))
    with pytest.raises(InputError, match='line 2: column "q": "oops"'):
        read_channels(b"time,q\n2024-01-15 00:00,oops\n", "f.csv", config(ONE_FLOW))


def test_each_channel_keeps_the_time_zone_of_its_zone():
    east = '[zones.east]\ninflow = ["r"]\ntimezone = "Europe/Samara"\n'
    settings = config(ONE_FLOW + ONE_FLOW.replace(".q", ".r") + NORTH + east)
    content = b"channel,time,value\nq,2024-01-15 12:00,1\nr,2024-01-15 12:00,2\n"

    def hours_utc(options):
        readings = read_channels(content, "f.csv", settings, options).readings
        return [datetime.fromtimestamp(times_s[0], UTC).hour for times_s, _ in readings.values()]

    assert hours_utc(FileOptions()) == [11, 8]
    assert hours_utc(IN_ROME) == [11, 11]


def test_a_preview_shows_what_is_still_needed():
    columns = {"a": leaking(1), "b (L/s)": leaking(1), "c (m3)": lambda t: 1, "p (bar)": leaking(1)}
    seen = preview(hourly(columns, 73, start=AUTUMN), "f.csv")
    assert seen.needs == ["timezone", "unit", "kind"]
    assert [(column.unit, column.kind) for column in seen.columns] == [
        (None, None),
        ("L/s", "flow"),
        ("m3", None),
        ("bar", "pressure"),
    ]
    assert (seen.columns[0].first, seen.guess.time_column) == ("2021-10-30T00:00:00", "time")
    assert seen.notes == []
    seen = preview(
        b"time,q (L/s)\n01/02/2024 00:00,1\n01/02/2024 01:00,x\n01/02/2024 02:00,1", "f", IN_ROME
    )
    assert (seen.needs, seen.timezone) == (["date_order", "skip_bad_rows"], "Europe/Rome")
