"""The report on the utility or a group, in words: a page that needs no script, and a summary."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter

from nightflow.language import Language
from nightflow.outputs.report.utility import UtilityReport

_MOST_ROWS = 40
_TIMEOUT_S = 300
_HERE = Path(__file__).parent


class Worded(NamedTuple):
    subject: str
    text: str
    html: str


def worded(report: UtilityReport, language: Language) -> Worded:
    from base64 import b64encode
    from hashlib import sha256
    from importlib.metadata import version

    from jinja2 import Environment, StrictUndefined
    from markupsafe import Markup

    from nightflow.language.translator import Translator
    from nightflow.outputs.report.page import finding_names
    from nightflow.outputs.report.summary import Summary
    from nightflow.outputs.web import STATIC

    words = Translator(language)
    summary = Summary(report, words)
    sheets = (STATIC / "base.css", _HERE / "report.css", _HERE / "utility.css")
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    digest = b64encode(sha256(style.encode()).digest()).decode()
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    html = environment.from_string((_HERE / "utility.html").read_text(encoding="utf-8")).render(
        language=language,
        report=report,
        summary=summary,
        most_rows=_MOST_ROWS,
        version=version("nightflow"),
        policy=f"default-src 'none'; style-src 'sha256-{digest}'",
        style=Markup(style),
        finding_names=finding_names(words),
        w=words,
        t=words.t,
    )
    return Worded(summary.subject, summary.text, html)


def worded_apart(report: UtilityReport, language: Language) -> Worded:
    """In a process of its own, so that the service never holds the templates and catalogues.

    Raises `OSError` if the machine cannot run it.
    """
    call = [sys.executable, "-P", "-m", __name__, language]
    asked = TypeAdapter(UtilityReport).dump_json(report)
    try:
        done = subprocess.run(
            call, input=asked, stdout=subprocess.PIPE, timeout=_TIMEOUT_S, check=True
        )
    except subprocess.SubprocessError as error:
        raise OSError("the report could not be made") from error
    return Worded(*json.loads(done.stdout))


if __name__ == "__main__":
    _report = TypeAdapter(UtilityReport).validate_json(sys.stdin.buffer.read())
    print(json.dumps(worded(_report, TypeAdapter(Language).validate_python(sys.argv[1]))))
