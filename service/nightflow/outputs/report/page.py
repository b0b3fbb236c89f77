"""The report's HTML. Its text and tables need no script; the page's own modules draw its charts."""

import json
import re
from base64 import b64encode
from collections.abc import Sequence
from datetime import date
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from nightflow.language import Language
from nightflow.language.translator import Translator
from nightflow.method.types import FindingKind
from nightflow.outputs.report.history import History
from nightflow.outputs.report.totals import by_month, frequent_warnings, totals
from nightflow.outputs.web import STATIC

MOST_SECTIONS = 20
_MOST_EVENTS = 12
_HERE = Path(__file__).parent
_IMPORT = re.compile(r'^import \{[^}]*\} from "([^"]+)";\n', re.MULTILINE)
_CHARTED = (
    "date",
    "k_night",
    "k_reference",
    "leak_m3",
    "best_leak_m3",
    "best_low_m3",
    "best_high_m3",
    "calibrated",
    "restated_leak_m3",
    "restated_low_m3",
    "restated_high_m3",
    "restated_calibrated",
)


def report(zones: Sequence[History], language: Language = "en", currency: str = "") -> str:
    """The zones by their mean loss, with a section for each of the worst."""
    words = Translator(language)
    figures = [(zone, totals(zone["days"])) for zone in zones]
    figures.sort(key=lambda pair: (-pair[1].leak_m3 if pair[1] else 1, pair[0]["zone"]))
    shown = figures[:MOST_SECTIONS]
    charted = [
        {**zone, "days": [{key: day.get(key) for key in _CHARTED} for day in zone["days"]]}
        for zone, _ in shown
    ]
    data = json.dumps(
        {"words": words.catalogue.texts, "zones": charted},
        ensure_ascii=False,
        separators=(",", ":"),
    )
    script = _joined(STATIC / "report.js", set())
    sheets = (STATIC / "base.css", STATIC / "charts.css", _HERE / "report.css")
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string((_HERE / "report.html").read_text(encoding="utf-8")).render(
        language=language,
        figures=figures,
        shown=shown,
        first=min(zone["first"] for zone in zones),
        last=max(zone["last"] for zone in zones),
        currency=currency,
        version=version("nightflow"),
        most_events=_MOST_EVENTS,
        policy=f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}",
        script=Markup(script),
        style=Markup(style),
        data=Markup(data.replace("<", "\\u003c")),
        by_month=by_month,
        frequent_warnings=frequent_warnings,
        days_of=_days_of,
        finding_names=finding_names(words),
        w=words,
        t=words.t,
        tn=words.tn,
    )


def finding_names(words: Translator) -> dict[FindingKind, str]:
    t = words.t
    return {
        "meter_frozen": t("Meter frozen"),
        "no_flow": t("No flow"),
        "reverse_flow": t("Reverse flow"),
        "pressure_fault": t("Transducer fault"),
        "pressure_change": t("Pressure changed"),
        "clock_shift": t("Clock shifted"),
        "transfer": t("Transfer between zones"),
        "intermittent_supply": t("Intermittent supply"),
        "pump_cycling": t("Pump cycling"),
        "learning": t("Learning"),
    }


def _days_of(zone: History) -> int:
    return (date.fromisoformat(zone["last"]) - date.fromisoformat(zone["first"])).days + 1


def _joined(module: Path, seen: set[Path]) -> str:
    """A module after those that it imports, as one script. Their top-level names must differ."""
    if (module := module.resolve()) in seen:
        return ""
    seen.add(module)
    source = module.read_text(encoding="utf-8")
    needed = "".join(_joined(module.parent / name, seen) for name in _IMPORT.findall(source))
    return needed + re.sub(r"^export ", "", _IMPORT.sub("", source), flags=re.MULTILINE)


def _hash(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"
