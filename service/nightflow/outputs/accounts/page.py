"""A report as one self-contained page to print, and the reservoir's chart as SVG."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from nightflow.outputs.accounts.report import Report

_TEMPLATES = Environment(
    loader=PackageLoader("nightflow.outputs", "accounts"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def page(report: Report) -> str:
    return _TEMPLATES.get_template("page.html").render(report=report, words=report.words)


def chart(report: Report) -> str:
    return _TEMPLATES.get_template("chart.svg").render(report=report, words=report.words)
