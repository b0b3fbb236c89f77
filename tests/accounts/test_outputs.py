"""The terminal, the workbook, the page, and the commands that write them."""

import json
import math
import re
from io import BytesIO
from xml.etree import ElementTree

import openpyxl
import pytest
from pytest import approx

from nightflow.outputs.accounts import page, terminal, workbook
from tests.accounts.town import EXAMPLE, least, report, town
from tests.support.basics import nightflow

NAME = '=1+1 [red]<script>alert("x")</script>\x1b[2J {0}'


def oddly_named():
    return report(least(name=NAME, transport={"flushing": {"name": NAME, "measured_m3": 1}}))


def calculate(book, sheet, cell):
    """What a spreadsheet program would make of a cell."""
    value = book[sheet][cell].value
    if not isinstance(value, str):
        return value or 0

    def look_up(found):
        return f"({calculate(book, found[1] or sheet, found[2])!r})"

    def spell_out(found):
        return "+".join(f"D{row}" for row in range(int(found[1]), int(found[2]) + 1))

    text = re.sub(r"SUM\(D(\d+):D(\d+)\)", spell_out, value[1:].replace("^", "**"))
    text = re.sub(r"(?:'([^']+)'!)?([DE]\d+)", look_up, text)
    return eval(text, {"MIN": min, "MAX": max, "SQRT": math.sqrt})


@pytest.mark.parametrize("language", ["en", "ru"])
def test_the_workbooks_formulas_give_the_accounts_figures(language):
    account = report(town(), language=language)
    data = workbook.workbook(account)
    book, saved = (openpyxl.load_workbook(BytesIO(data), data_only=only) for only in (False, True))
    for table, sheet in zip(account.tables, book.sheetnames[1:-1], strict=True):
        for place, row in enumerate(table.rows, 5):
            assert book[sheet][f"C{place}"].value == row.title
            assert calculate(book, sheet, f"D{place}") == approx(row.line.value)
            assert saved[sheet][f"D{place}"].value == approx(row.line.value)


def test_the_workbook_follows_what_is_typed_into_it():
    book = openpyxl.load_workbook(BytesIO(workbook.workbook(report(least()))))
    rows = {cell.value: cell.row for cell in book["640 transport"]["C"]}
    assert book["640 transport"].cell(rows["Bursts"], 4).value is None
    book["640 transport"].cell(rows["Bursts"], 4, 500)
    book["Inputs"]["E5"] = 110_000
    hidden = calculate(book, "640 transport", f"D{rows['Hidden leaks *']}")
    assert hidden == approx(110_000 - 70_000 - 1260 - 500)


def test_names_stay_text(capsys):
    account = oddly_named()
    book = openpyxl.load_workbook(BytesIO(workbook.workbook(account)))
    named = [c for s in book for row in s for c in row if str(c.value).startswith("=1+1")]
    assert len(named) > 2 and {cell.data_type for cell in named} == {"s"}
    assert "<script" not in page.page(account) and "&lt;script&gt;" in page.page(account)
    terminal.show(account)
    shown = capsys.readouterr().out
    assert "[red]<script>" in shown and "\x1b" not in shown


def test_the_page_is_whole_in_both_languages():
    english, russian = (page.page(report(town(), language=code)) for code in ("en", "ru"))
    assert "2,600,000.0" in english and not re.search("[а-я]", english)
    assert "2\xa0600\xa0000,0" in russian and "31.12.2025" in russian
    assert "Скрытые утечки" in russian and "min([14] + [15]; 0,015 · [1])" in russian
    assert not re.search(r"src=|href=|url\(", english)


def test_a_long_log_is_cut_in_the_terminal_alone(capsys):
    account = report(least(network={"repairs": [{"measured_m3": 0.004}] * 30}))
    terminal.show(account)
    shown = capsys.readouterr().out
    assert "18 more rows" in shown and shown.count(" 0.004") == 12
    assert page.page(account).count(">0.004<") == 30


def test_the_example_is_written_and_runs(tmp_path):
    assert nightflow("balance", "--example", tmp_path).returncode == 0
    assert {f.name: f.read_bytes() for f in tmp_path.iterdir()} == {
        f.name: f.read_bytes() for f in EXAMPLE.iterdir()
    }
    xlsx, html = tmp_path / "a.xlsx", tmp_path / "a.html"
    done = nightflow("balance", tmp_path / "town.toml", "--json", "--xlsx", xlsx, "--html", html)
    assert json.loads(done.stdout)["transport"]["total_percent"] == 25
    assert openpyxl.load_workbook(xlsx).sheetnames[0] == "Summary"
    assert "Hidden leaks" in html.read_text("utf-8")


def test_a_users_files_are_never_written_over(tmp_path):
    nightflow("balance", "--example", tmp_path)
    pipes = tmp_path / "pipes.csv"
    pipes.write_text(mine := pipes.read_text().replace("Trunk", "My"))
    assert nightflow("balance", "--example", tmp_path).returncode == 2
    assert nightflow("balance", tmp_path / "town.toml", "--xlsx", pipes).returncode == 2
    assert pipes.read_text() == mine


def test_size_reservoir_draws_its_chart(tmp_path):
    chart, xlsx = tmp_path / "chart.svg", tmp_path / "r.xlsx"
    task = ("size", "reservoir", "--daily-m3", 1000, "--k-hour", 2.5)
    done = nightflow(*task, "--json", "--chart", chart, "--xlsx", xlsx, "--lang", "ru")
    assert json.loads(done.stdout)["regulating_m3"] == approx(290.33, abs=0.005)
    assert {"+13,60", "−15,43"} <= set(ElementTree.parse(chart).getroot().itertext())
    assert openpyxl.load_workbook(xlsx)["По часам"]["D11"].value == approx(13.6)


def test_size_biofilter_prints_its_table():
    done = nightflow("size", "biofilter", "--daily-m3", 1, "--colour-in", 140, "--colour-out", 20)
    assert "1,430.18" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("balance nowhere.toml --json", "nowhere.toml: cannot be read"),
        ("size reservoir --daily-m3 -5 --k-hour 2 --json", "--daily-m3: should be greater"),
        ("size reservoir --zone north", "need --config FILE"),
    ],
)
def test_bad_input_exits_2(arguments, message):
    done = nightflow(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
