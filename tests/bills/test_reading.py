"""An export gives the clean file's bills, however it is laid out."""

import io
from datetime import date, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
import xlsxwriter

from nightflow.analysis.bills import read_bills
from nightflow.method.billing import Charge, corrected, net_bills, zone_charges
from nightflow.method.bills import Bill
from nightflow_drivers import InputError
from nightflow_drivers.files import Ambiguous, FileOptions

ZONES = ["north", "Зелёная роща"]
MONTHS = [
    (date(2024, 1, 1), date(2024, 1, 31)),
    (date(2024, 2, 1), date(2024, 2, 29)),
    (date(2024, 3, 1), date(2024, 3, 31)),
]
CLEAN = [Bill(*month, m3) for month, m3 in zip(MONTHS, (3100, 2900.5, 3000), strict=True)]
HEAD = "zone,from,to,volume_m3\n"


def read(text, zones=ZONES, **options):
    data = text if isinstance(text, bytes) else text.replace("|", "\n").encode()
    return read_bills(data, "bills.csv", zones, FileOptions(**options)).bills()


FORMS = {
    "clean": HEAD + "north,2024-01-01,2024-01-31,3100|north,2024-02-01,2024-02-29,2900.5|"
    "north,2024-03-01,2024-03-31,3000",
    "to the first of the next": HEAD + "north,2024-01-01,2024-02-01,3100|"
    "north,2024-02-01,2024-03-01,2900.5|north,2024-03-01,2024-04-01,3000",
    "months": "DMA,Month,Billed (m³),Amount due|North,2024-01,3100,9|NORTH,Feb-24,2900.5,9|"
    "north,March 2024,3000,9|Total,,9000.5,27",
    "Russian": "Реализация воды||Зона;Период;Сумма, руб.;Объём, тыс. м3|north;январь 2024 г.;5;3,1|"
    ";02.2024;5;2,9005|;01.03.2024 - 31.03.2024;5;3|Итого;;15;9,0005",
    "year and month": "Год;Месяц;Зона;Потребление|2024;1;north;3 100|2024;2;north;2 900,5|"
    "2024;3;north;3 000",
    "first days": "zone,date,usage (L)|north,01/01/2024,3100000|north,02/01/2024,2900500|"
    "north,03/01/2024,3000000",
    "last days": "zone,date,m3|north,31.01.2024,3100|north,29.02.2024,2900.5|north,31.03.2024,3000",
    "months across": "Sales in 2024|Zone,Jan,Feb,Mar,Q1,Total|north,3100,2900.5,3000,9000.5,9000.5",
    "across, no heading": ";янв.24;фев.24;мар.24|north;3100;2900,5;3000|Всего;3100;2900,5;3000",
    "a bare total": "zone,2024-01,2024-02,2024-03|north,3100,2900.5,3000|,3100,2900.5,3000",
    "money beside each month": "Зона;январь 2024;;февраль 2024;;март 2024;|"
    ";руб.;м3;руб.;м3;руб.;м3|north;9;3100;9;2900,5;9;3000",
    "zones across": "month,north (m3),notes|2024-01,3100,|2024-02,2900.5,late|2024-03,3000,",
    "credits": "zone,month,volume|north,2024-01,3200|north,2024-01,(100)|north,2024-02,5000|"
    "north,2024-02,-5000|north,2024-02,2900.5|north,2024-03,3000",
    "corrected and supplemented": "zone,month,volume|north,2024-01,3300|north,2024-02,2900.5|"
    "north,2024-03,2990|north,2024-01,3100|north,2024-03,10|north,2023-12,|north,2023-11,-",
    "customers": "Лицевой счёт;Зона;Услуга;Месяц;Расход, м3;Перерасчёт, м3|"
    "1;north;ХВС;2024-01;3000;|2;north;ХВС;2024-01;100;|1;north;Водоотведение;2024-01;3000;|"
    "1;north;ХВС;2024-02;2910,5;|2;north;ХВС;2024-02;-10;|1;north;ХВС;2024-03;2950;-50|"
    "2;north;ХВС;2024-03;100;|Итого по зоне;north;;2024-03;3000;",
    "customers without names": "zone,month,volume|north,2024-01,1550|north,2024-01,1550|"
    "north,2024-02,2900|north,2024-02,0.5|north,2024-03,1500|north,2024-03,1500",
    "two readings": "Account,Zone,Previous read date,Read date,Previous reading,Current reading|"
    "7,north,12/31/2023,01/31/2024,0,3100|7,north,01/31/2024,02/29/2024,3100,6000.5|"
    "7,north,02/29/2024,03/31/2024,6000.5,9000.5",
    "one reading": "Абонент;Зона;Дата снятия;Показания|7;north;01.04.2024;9100,5|"
    "7;north;01.01.2024;100|7;north;01.02.2024;3200|7;north;01.03.2024;6100,5",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_bills(form):
    assert read(FORMS[form])[0] == {"north": CLEAN}


def test_a_workbook_with_dates_for_months():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "mmm yy"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 0, ["Район", *(datetime(2024, n, 1) for n in (1, 2, 3))])
        sheet.write_row(2, 0, ["зеленая роща", 3100, 2900.5, 3000])
    assert read(file.getvalue())[0] == {"Зелёная роща": CLEAN}


def test_a_sheet_for_each_month_and_a_summary_that_is_not_added():
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        for bill in CLEAN:
            sheet = book.add_worksheet(f"{bill.first:%B %Y}")
            rows = [("Account", "DMA", "Usage"), (1, "north", bill.volume_m3 - 5), (2, "north", 5)]
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        sheet = book.add_worksheet("Q1 2024")
        sheet.write_column(0, 0, ["Zone", "north"])
        sheet.write_column(0, 1, ["Volume", 9000.5])
    bills, notes = read(file.getvalue())
    assert bills == {"north": CLEAN}
    assert '"Q1 2024": left out' in notes[0]


@pytest.mark.parametrize("cell", ["Q1 2024", "2024-Q1", "I квартал 2024", "1 кв. 2024 г."])
def test_quarters(cell):
    bills, _ = read(f"period;volume|{cell};900", ["only"])
    assert bills == {"only": [Bill(date(2024, 1, 1), date(2024, 3, 31), 900)]}


def test_an_unknown_zone_and_a_missing_month_are_told():
    bills, notes = read("zone,month,m3|north,2024-01,3100|nroth,2024-02,1|north,2024-03,3000")
    assert bills == {"north": [CLEAN[0], CLEAN[2]]}
    assert '"nroth"' in notes[0]
    assert "missing from 2024-02-01 to 2024-02-29" in notes[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + "north,2024-02-01,2024-01-31,1", "line 2: the bill ends on 2024-01-31, before"),
        (HEAD + "north,2024-02-01,2024-02-30,1", 'line 2: "2024-02-30" is not a date'),
        (HEAD + "north,2024-02-01,2024-02-03,many", 'line 2: "many" is not a number'),
        (HEAD + "north,2024-02-01,2024-02-03,1,5", "line 2: has more cells"),
        (HEAD + "south,2024-02-01,2024-02-03,1", 'there is no zone "south"'),
        (HEAD, "there are no bills"),
        ("zone,Jan,Feb,Mar|north,1,2,3", '"Jan" has no year'),
        ("month,volume|2024-01,5", "no column names the bills' zones"),
        ("zone,month,Сумма руб|north,2024-01,5", "no columns of bills"),
        ("zone,month,volume (m3/h)|north,2024-01,5", "a unit of flow"),
    ],
)
def test_bad_input_names_its_place_and_cause(text, cause):
    with pytest.raises(InputError, match=r"^bills\.csv: ") as error:
        read(text)
    assert cause in str(error.value)


def test_dates_that_could_be_either_are_asked_about():
    text = HEAD + "north,01/02/2024,05/03/2024,5"
    with pytest.raises(Ambiguous, match="--date-order"):
        read(text)
    assert read(text, date_order="dmy")[0]["north"][0].last == date(2024, 3, 5)


def test_overlapping_bills_count_their_common_days_once():
    charges = [Charge(date(2024, 1, 1), date(2024, 2, 9), 400), Charge(*MONTHS[1], 290)]
    assert sum(bill.volume_m3 for bill in net_bills(charges)) == pytest.approx(600)
    quarter = Charge(MONTHS[0][0], MONTHS[2][1], 910)
    months = [Charge(first, last, 10 * last.day) for first, last in MONTHS]
    assert [bill.volume_m3 for bill in net_bills([quarter, *months])] == [310, 290, 310]


def test_a_period_across_months_is_prorated_by_days():
    """Thornton et al., Water Loss Control: 33.204 over 31 days gives 10.711 for 10 of them."""
    bill = Charge(date(2024, 1, 1), date(2024, 1, 31), 33.204)
    tiny = Charge(date(2024, 1, 1), date(2024, 1, 10), None, 1e-9)
    assert net_bills([bill, tiny])[0].volume_m3 == pytest.approx(33.204)
    same = Charge(date(2024, 1, 1), date(2024, 1, 10), 10.711)
    assert net_bills([bill, same])[1].volume_m3 == pytest.approx(33.204 - 10.711, abs=1e-3)


def test_corrections_replace_and_credits_add_once():
    january, credit = Charge(*MONTHS[0], 100), Charge(*MONTHS[0], None, 7)
    credited = corrected([january], [credit])
    assert credited == corrected(credited, [credit]) == corrected(credited, [january])
    assert credited[0].net_m3 == 93
    assert corrected(credited, [better := january._replace(volume_m3=90)]) == [better]
    assert corrected([january], [moved := january._replace(last=date(2024, 1, 29))]) == [moved]


def test_meters_read_on_different_days_give_whole_months_only():
    random, customers = np.random.default_rng(1), {}
    for number in range(200):
        days = [
            date(2024, 1, 1) + timedelta(int(n)) for n in random.integers(30) + 30 * np.arange(8)
        ]
        customers[str(number)] = [Charge(first, last, 15.0) for first, last in pairwise(days)]
    found = zone_charges(customers)
    assert [charge.first.month for charge in found] == [2, 3, 4, 5, 6, 7]
    assert [charge.net_m3 / charge.days for charge in found] == pytest.approx([100] * 6, rel=1e-4)


def test_a_month_that_lacks_a_large_customer_is_not_taken_for_low_use():
    customers = {name: [Charge(*month, 50.0) for month in MONTHS] for name in "abc"}
    del customers["c"][1], customers["b"][2]
    assert zone_charges(customers) == [Charge(*MONTHS[0], 150)]
