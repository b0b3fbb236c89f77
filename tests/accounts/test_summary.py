"""The summary of an account."""

from pytest import approx

from tests.accounts.town import report, town


def test_the_shares_of_the_summary_add_up():
    shown = {row.line.key: row.line.value for _, rows in report(town()).headlines() for row in rows}
    parts = [shown[f"{key}_percent"] for key in ("losses", "uses", "unregistered")]
    assert min(parts) > 0
    assert sum(parts) == approx(shown["total_percent"])
