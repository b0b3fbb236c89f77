"""What a file says about itself is believed, however it says it."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from babel.dates import format_datetime

from nightflow.analysis import Assumptions, analyse_zones, load_zones, read_channels
from nightflow_drivers.files import Ambiguous, FileOptions, split_unit
from tests.analysis.town import config
from tests.files.saving import ROME, iso, read, series, text

USE = [5, 3.5, 3, 3, 3.5, 6, 11, 16, 15, 13, 12, 11, 12, 12, 11, 11, 12, 14, 15, 16, 14, 12, 9, 7]
TIMES = [datetime(2025, 6, 13, tzinfo=ROME) + timedelta(hours=hour) for hour in range(72)]
FLOWS = USE * 3
HOUR = timedelta(hours=1)
RIGHT = pytest.approx((sum(USE), sum(USE[1:5]) / 4 / (sum(USE) / 24)), rel=1e-5)
CLEAN = [(time.timestamp(), flow) for time, flow in zip(TIMES, FLOWS, strict=True)]
GAP = CLEAN[:26] + CLEAN[27:]


def rows(header, cells=lambda time, flow: [iso(time), flow]):
    return [header.split(";"), *map(cells, TIMES, FLOWS)]


def only(content, **options):
    (found,) = series(read(content, **options)).values()
    return found


def load(content, timezone=ROME, options=None, **assume):
    options = FileOptions(timezone=timezone, **(options or {}))
    return load_zones(text(content).encode(), "f.csv", options, None, Assumptions(**assume))


def days(content, **how):
    """Each zone's supply and K on the middle day."""
    return {
        zone.zone.name: (day["supplied_m3"], day["k_night"])
        for zone in analyse_zones(load(content, **how).zones)
        for day in zone.days
        if day["date"] == "2025-06-14"
    }


def in_utc(time, flow):
    return [iso(time.astimezone(UTC)), flow]


@pytest.mark.parametrize(
    "language",
    [
        "nl",
        "de",
        "fr",
        "es",
        "pt",
        "ru",
        "uk",
        "pl",
        "cs",
        "hr",
        "fi",
        "sv",
        "tr",
        "el",
        "hu",
        "ro",
    ],
)
@pytest.mark.parametrize("pattern", ["dd-MMM-yyyy HH:mm", "d MMMM yyyy HH:mm"])
def test_month_names(language, pattern):
    times = [datetime(2025, month, 13, 5, tzinfo=ROME) for month in range(1, 13)]
    cells = [[format_datetime(time, pattern, ROME, language), 1] for time in times]
    assert only([["time", "q"], *cells]) == [(time.timestamp(), 1) for time in times]


def test_a_name_of_two_months_is_asked_about():
    content = [["time", "q"], ["13 lis 2025 00:00", 1], ["13 lis 2025 01:00", 2]]

    def month(**options):
        return datetime.fromtimestamp(only(content, **options)[0][0]).month

    with pytest.raises(Ambiguous, match="--date-language"):
        month()
    assert month(date_language="hr") == month(timezone=ZoneInfo("Europe/Zagreb")) == 10
    assert month(date_language="pl") == month(timezone=ZoneInfo("Europe/Prague")) == 11


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S %Z %Y",
        "%a %b %d %Y %H:%M:%S GMT%z (Central European Summer Time)",
        "%d%b%Y:%H:%M:%S",
        "%d/%b/%Y:%H:%M:%S %z",
        "%Y-%m-%d-%H.%M.%S",
        "%Y_%m_%d_%H_%M_%S",
        "%Y-%m-%d %H-%M-%S",
        "%Y %m %d %H:%M",
        "%Y%m%d-%H%M%S",
        "%H:%M %d/%m/%Y",
        "%H:%M:%S, %d.%m.%Y",
        "%dth June %Y %H:%M",
        "%d de junio de %Y %H:%M",
        "%d.VI.%Y %H:%M",
        "%b/%d/%Y %H:%M",
        "%Y年%m月%d日 %H:%M",
        "%d.%m.%Y. %H:0:0",
        "#%Y-%m-%d %H:%M#",
    ],
)
def test_forms_of_stamps(form):
    assert only(rows("time;q", lambda time, flow: [time.strftime(form), flow])) == CLEAN


def test_a_short_year_first_and_a_date_cut_short():
    content = [["time", "q"], *([f"25-11-{day} 00:00", day] for day in (8, 9, 10, 11))]
    assert datetime.fromtimestamp(only(content)[-1][0], ROME).date().isoformat() == "2025-11-11"
    with pytest.raises(Ambiguous, match='line 4: "14-06-2" is not a date'):
        only([["time", "q"], ["13-06-25", 1], ["14-06-25", 1], ["14-06-2", 1]], date_order="dmy")


@pytest.mark.parametrize(
    ("header", "cell", "offset_h"),
    [
        ("tz", "UTC", 0),
        ("Zeitzone", "GMT", 0),
        ("Часовой пояс", "МСК+1", 4),
        ("tz_cd", "EDT", -4),
        ("UTC offset", "-05:00", -5),
        ("utc_offset", "330", 5.5),
        ("GMT Offset (h)", "3", 3),
        ("Time Zone", "Europe/Samara", 4),
        ("clock", "UTC+1", 1),
        ("TimeZone", "Pacific Standard Time", -7),
    ],
)
def test_a_column_states_the_clock(header, cell, offset_h):
    def cells(time, flow):
        return [iso(time.astimezone(UTC) + offset_h * HOUR), cell, flow]

    assert only(rows(f"time;{header};q", cells)) == CLEAN


@pytest.mark.parametrize(
    "title",
    [
        ["Time zone: UTC"],
        ["# timezone=Etc/UTC"],
        ["TimeZone", "GMT+00:00"],
        ["All times are in UTC"],
    ],
)
def test_a_title_states_the_clock(title):
    assert only([["Site 7"], title, *rows("time;q", in_utc)]) == CLEAN


def test_other_places_of_the_clock():
    header, *body = rows("time;q", in_utc)
    assert only([header, ["UTC", "m3/h"], *body]) == CLEAN
    assert only([["Exported 2025-06-20 10:00 UTC"], *rows("time;q")]) == CLEAN
    assert only(rows("Time (CET);q")) == only(rows("Time (CET/CEST);q")) == CLEAN
    windows = ["Time zone", "(UTC+01:00) Amsterdam, Berlin, Bern, Rome"]
    assert only([windows, *rows("time;q")], timezone=ZoneInfo("UTC")) == CLEAN
    assert days(rows("Time (Europe/Rome);q (m3/h)"), timezone=None) == {"q (m3/h)": RIGHT}


def test_a_night_far_from_utcs_is_asked_about():
    content = rows("time;q (m3/h)", lambda time, flow: [f"{time - 4 * HOUR:%FT%T}Z", flow])
    with pytest.raises(Ambiguous, match=r"lowest from 21:00 UTC.*--timezone"):
        days(content, timezone=None)
    assert days(content, timezone=ZoneInfo("Europe/Samara")) == {"q (m3/h)": RIGHT}


def spoiled(header, good, bad, value=0):
    content = rows(header, lambda time, flow: ["FT3", iso(time), flow, *good])
    content[27][2:] = [value, *bad]
    return content


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("Quality", [192], [0]),
        ("Quality", [192], [68]),
        ("Status", ["0xC0"], ["0x18"]),
        ("StatusCode", [0], [2156527616]),
        ("StatusCode", ["0x00000000"], ["0x808C0000"]),
        ("Status", ["Good"], ["BadCommunicationError"]),
        ("Quality", ["Good (192)"], ["Uncertain (64)"]),
        ("Qualität", [128], [0]),
        ("Quality", [100], [0]),
        ("Качество", ["хорошее"], ["недостоверно"]),
        ("Valid", ["true"], ["false"]),
        ("Questionable", ["False"], ["True"]),
        ("Quality;QualityDetail;OPCQuality", [0, 192, 192], [1, 24, 24]),
    ],
)
def test_quality_codes(header, good, bad):
    content = spoiled(f"tag;time;value;{header}", good, bad)
    assert only(content) == only([row[1:] for row in content]) == GAP
    assert read(content).columns[0].no_value_s.tolist() == [CLEAN[26][0]]


def test_a_quality_speaks_only_of_its_own_column_and_a_pumps_status_of_none():
    content = rows("time;a;b;b quality", lambda time, flow: [iso(time), flow, flow, 192])
    content[27][3] = 24
    assert series(read(content)) == {"a": CLEAN, "b": GAP}
    assert len(only(spoiled("tag;time;value;pump status", [1], [0]))) == len(CLEAN)


@pytest.mark.parametrize(
    "cell",
    [
        "unavailable",
        "I/O Timeout",
        "Bad Input",
        "Comm Fail",
        "keine Daten",
        "нет связи",
        32767,
        -32768,
        65535,
        6553.5,
        9999,
        999.9,
        4294967295,
    ],
)
def test_words_and_numbers_for_no_value(cell):
    content = rows("time;q")
    content[27][1] = cell
    table = read(content)
    assert series(table) == {"q": GAP}
    assert str(cell) in table.notes[0]


def test_an_unknown_word_or_number_for_no_value():
    content = rows("time;q")
    content[27][1] = 54321
    with pytest.raises(Ambiguous, match="--missing=54321"):
        only(content)
    assert only(content, missing=("54321",)) == GAP
    content[27][1] = content[28][1] = content[29][1] = "puuttuu"
    assert only(content) == CLEAN[:26] + CLEAN[29:]


def test_two_samples_at_one_time():
    content = rows("time;q")
    content.insert(28, [content[27][0], 3.1])
    assert only(content)[26][1] == pytest.approx(3.05)
    content[28][1] = 30
    with pytest.raises(Ambiguous, match="but line 28 says 3"):
        only(content)


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("received_at", lambda time: (time + HOUR / 7).isoformat()),
        ("Выгружено", lambda time: "20.06.2025 10:00"),
        ("batch", lambda time: f"{time + 24 * HOUR:%F}T06:00:00Z"),
    ],
)
def test_the_time_of_a_download_dates_no_reading(header, other):
    assert only(rows(f"{header};date;q", lambda t, flow: [other(t), iso(t), flow])) == CLEAN
    split = rows(f"date;hour;q;{header}", lambda t, flow: [f"{t:%F}", t.hour, flow, other(t)])
    assert only(split) == CLEAN


ENDS = {
    "24:00": rows("time;q", lambda t, flow: [f"{t:%d.%m.%Y} {t.hour + 1:02}:00", flow]),
    "59": rows("time;q", lambda t, flow: [f"{t:%F %H}:59", flow]),
    "59:59": rows("time;q", lambda t, flow: [f"{t:%F %H}:59:59", flow]),
    "header": rows("IntervalEnd;q", lambda t, flow: [iso(t + HOUR), flow]),
    "german": rows("Zeit bis;q", lambda t, flow: [iso(t + HOUR), flow]),
    "title": [
        ["Timestamps mark the end of the interval"],
        *rows("time;q", lambda t, flow: [iso(t + HOUR), flow]),
    ],
    "toa5": [
        ["TOA5", "Well", "CR1000"],
        ["TIMESTAMP", "RECORD", "PTemp_C", "q", "q_Max"],
        ["TS", "RN", "Deg C", "", ""],
        ["", "", "Smp", "Tot", "Max"],
        *rows("", lambda t, flow: [iso(t + HOUR), t.hour, 20, flow, flow + 1])[1:],
    ],
}


@pytest.mark.parametrize("form", ENDS)
def test_times_that_mark_the_end(form):
    assert days(ENDS[form], unit="m3") == days(ENDS[form], unit="m3/h") == {"q": RIGHT}
    assert days(ENDS[form], unit="m3", stamps="start") != {"q": RIGHT}
    for stamps, shift_s in (("", 0), ('stamps = "end"', 3600)):
        settings = config(f'[channels.q]\nkind = "volume"\nunit = "m3"\n{stamps}')
        times_s, _ = read_channels(text(ENDS[form]).encode(), "f", settings).readings["q"]
        assert times_s.tolist() == [time_s + shift_s for time_s, _ in CLEAN]


@pytest.mark.parametrize(
    ("header", "litres"),
    [
        ("q (x10 L)", 10),
        ("q [100 l]", 100),
        ("q (m³ × 0,01)", 10),
        ("q, 0.1 m3", 100),
        ("q x100 (L)", 100),
        ("q (L) x10", 10),
        ("q (10 L/pulse)", 10),
        ("q (10^3 L)", 1000),
        ("q (hundreds) [L]", 100),
        ("q_dl", 0.1),
        ("q (decilitres)", 0.1),
        ("q, дал", 10),
    ],
)
def test_multipliers_and_units(header, litres):
    content = rows(f"time;{header}", lambda time, flow: [iso(time), flow * 1000 / litres])
    assert days(content) == days(content, unit="L") == {header: RIGHT}
    settings = config('[channels.q]\nkind = "volume"\nunit = "m3"')
    _, values = read_channels(text(content).encode(), "f", settings).readings["q"]
    assert values.tolist() == pytest.approx(FLOWS)


def test_other_places_of_the_multiplier():
    def tens(header, *more):
        return rows(header, lambda time, flow: [iso(time), flow * 100, *more])

    assert days(tens("time;q (x10)"), unit="L") == {"q (x10)": RIGHT}
    assert days(tens("time;q"), unit="10 L") == {"q": RIGHT}
    assert days(tens("time;q;unit;Multiplier", "L", 10)) == {"q": RIGHT}
    assert days(tens("time;q;unit", "x10 L")) == {"q": RIGHT}
    assert days(tens("time;q (x10 L);unit", "L")) == {"q (x10 L)": RIGHT}
    assert days([["Unit: L"], ["Multiplier", 10], ["Site 7"], *tens("time;q")]) == {"q": RIGHT}


@pytest.mark.parametrize(
    "header", ["Pumps x2 (L/s)", "Main 2x100 (L/s)", "Box 10 (L/s)", "Main (200 mm) (L/s)"]
)
def test_what_is_no_multiplier(header):
    assert split_unit(header)[1] == "L/s"


@pytest.mark.parametrize("name", ["M3", "m3", "FT3", "Pump M3", "Zone ML", "М3"])
def test_a_meters_name_is_no_unit(name):
    long = rows("meter;time;Flow (m3/h)", lambda time, flow: [name, iso(time), flow])
    header, *body = rows(f"time;{name}")
    assert days(long) == days([header, ["", "m3/h"], *body]) == {name: RIGHT}
    assert days([header, *body], unit="m3/h") == {name: RIGHT}
    settings = config(f'[channels."{name}"]\nkind = "flow"\nunit = "L/s"')
    assert read_channels(text([header, *body]).encode(), "f", settings).readings[name][1][0] == 5


@pytest.mark.parametrize(
    "side",
    [
        "Т2, °С",
        "t1 (oC)",
        "Масса, т",
        "Q, Гкал",
        "Время работы, ч",
        "Run hours",
        "BattV",
        "Signal (dBm)",
        "Free Cl",
        "q max (m3/h)",
        "Betriebsstunden [h]",
    ],
)
def test_side_columns_are_no_zones(side):
    content = rows(f"time;q (m3/h);{side}", lambda time, flow: [iso(time), flow, flow + 1])
    assert days(content) == days(content, unit="m3") == {"q (m3/h)": RIGHT}
    assert side in load(content).notes[0]


@pytest.mark.parametrize("name", ["Top Level", "Pressure Main", "Old Battery", "Уровень 2"])
def test_what_the_user_names_is_a_zone(name):
    content = rows(f"time;{name};north", lambda time, flow: [iso(time), flow, flow])
    assert days(content, unit="m3/h", options={"value_columns": (name,)}) == {name: RIGHT}
    assert days(content, unit="m3/h", zones=(name,)) == {name: RIGHT}


@pytest.mark.parametrize("header", ["q", "q (m3/h)"])
def test_a_flow_that_only_rises_is_queried_and_the_advice_mends_it(header):
    content = rows(f"time;{header}", lambda t, flow: [iso(t), sum(FLOWS[: TIMES.index(t)])])
    with pytest.raises(Ambiguous, match=r"only rise.*--kind counter.*--unit m3"):
        days(content, unit="m3/h")
    assert days(content, kind="counter", unit="m3") == {header: RIGHT}
    assert days(content, kind="flow", unit="m3/h")[header][0] > 5000


def test_semicolons_with_three_digits_after_a_point_are_asked_about():
    content = text(rows("time;q", lambda time, flow: [iso(time), f"{flow:.3f}"]), ";")
    with pytest.raises(Ambiguous, match="--decimal"):
        only(content)
    assert only(content, decimal="point") == CLEAN


def test_a_value_logged_on_change_holds_until_a_bad_row_or_the_files_end():
    start = datetime(2025, 6, 13, 6)
    times = [start + timedelta(days=day, minutes=20 * n) for day in range(4) for n in range(48)]
    content = [["time", "q (m3)"], *([iso(time), 400 + n / 10] for n, time in enumerate(times))]
    assert "--on-change" in load(content).notes[-1]
    content.append(["2025-06-15 00:30", "unavailable"])
    (zone,) = analyse_zones(load(content, on_change=True).zones)
    assert [day["k_night"] for day in zone.days[1:3]] == [pytest.approx(0, abs=0.01), None]
    assert zone.days[3]["coverage"] < 1
