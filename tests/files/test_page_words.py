"""The page's refusals and notes name no option of the command, and are wholly translated."""

import gzip
import json
import re

import pytest

from nightflow.analysis import Assumptions, load_zones
from nightflow.language.translator import Translator
from nightflow.outputs.report.catalogue import page_catalogue
from nightflow_drivers import InputError
from nightflow_drivers.files import FileOptions
from nightflow_drivers.files.options import without_advice
from nightflow_drivers.messages import as_message, fill
from tests.files.saving import ROME, iso, text, xlsx
from tests.files.test_statements import ENDS, TIMES, rows

WORDINGS = json.loads(page_catalogue("en").body)["codes"]
GOOD = rows("время;ввод (м3/ч)")
FILES = {
    "empty": (b"", {}),
    "cut": (gzip.compress(b"0" * 999)[:-9], {}),
    "wide": (b"0," * 6000, {}),
    "no time": ([["а", "б"], [1, 2]], {}),
    "one column": (b"1 2\n3 4\n", {}),
    "no zone": (GOOD, {"timezone": None}),
    "no such time": (GOOD, {"time_column": "дата"}),
    "no such value": (GOOD, {"value_columns": ("выход",)}),
    "encoding": (GOOD, {"encoding": "ой"}),
    "delimiter": (GOOD, {"delimiter": "ой"}),
    "sheets": (xlsx(GOOD, GOOD), {}),
    "no such sheet": (xlsx(GOOD), {"sheet": "март"}),
    "in a sheet": (xlsx([*GOOD, [GOOD[1][0], 99], [GOOD[2][0], "ой"]]), {}),
    "rows": ([*GOOD, [GOOD[1][0], 1, 2], [GOOD[2][0], -9999], ["вчера", 1]], {}),
    "rows left out": ([*GOOD, *[["вчера", 1]] * 30, ["подпись"]], {"skip_bad_rows": True}),
    "two times": (rows("а;б;в", lambda t, flow: [iso(t), f"{t:%F %H}:07", flow]), {}),
    "two values": (
        rows("прибор;время;а;б", lambda t, q: [t.hour % 2 + 7, iso(t), q, q]),
        {"meter_column": "1"},
    ),
    "no unit": (rows("время;ввод"), {}),
    "only rises": (rows("время;ввод (м3/ч)", lambda t, _: [iso(t), TIMES.index(t)]), {}),
    "one name": (rows("время;ввод;ввод", lambda t, flow: [iso(t), flow, flow]), {}),
    "side": (rows("время;ввод (м3/ч);а;напор, м", lambda t, q: [iso(t), q, q, q]), {}),
    "ends": ([["время", "ввод, м3"], *ENDS["59"][1:]], {}),
}


def in_english(value, spec=""):
    """As the page puts a message together."""
    if not isinstance(value, dict):
        return str(value)
    if value["code"] in ("text", "lines", "sentences"):
        parts = value["params"].get("parts") or [value["params"]["text"]]
        return " ".join(map(in_english, parts))
    return fill(WORDINGS[value["code"]], value["params"], in_english)


@pytest.mark.parametrize("name", FILES)
def test_what_the_page_shows(name):
    content, options = FILES[name]
    data = content if isinstance(content, bytes) else text(content).encode()
    try:
        given = FileOptions(**{"timezone": ROME, **options})
        told = load_zones(data, "файл", given, None, Assumptions()).notes
    except InputError as error:
        told = [str(error)]
    assert told
    for one in told:
        coded = without_advice(as_message(one).coded)
        assert "--" not in in_english(coded)
        assert not re.search(r"[a-z]{2}", Translator("ru").said("untranslated", coded))
