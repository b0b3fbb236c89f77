"""The sentences that sum a report up, the same on its page and in the e-mail's body."""

from nightflow.language.translator import Translator
from nightflow.outputs.report.periods import Period
from nightflow.outputs.report.utility import Sum, UtilityReport
from nightflow.rounding import rounded

_MOST_NAMES = 8
_FIRST_ZONES = 3


class Summary:
    def __init__(self, report: UtilityReport, words: Translator) -> None:
        self._report, self._w = report, words
        self.opened = sum(row.is_new and row.is_counted for row in report.leaks)
        self.running = sum(row.runs and row.is_counted for row in report.leaks)
        self.repaired = sum(row.is_counted for row in report.repairs)

    @property
    def title(self) -> str:
        return ": ".join(filter(None, (self._w.t("Leak report"), self._report.title)))

    @property
    def subject(self) -> str:
        return " ".join(f"{self.title}, {self.dates(self._report.period)}".split())

    def dates(self, period: Period) -> str:
        return " – ".join(self._w.day(day.isoformat()) for day in period)

    @property
    def text(self) -> str:
        report, w, t = self._report, self._w, self._w.t
        lines = [self.subject, ""]
        if total := report.present:
            about = _about(total)
            leak = about + w.estimate(total.leak_m3, total.doubt_m3)
            lost = about + w.estimate(total.lost_m3, total.lost_doubt_m3)
            lines += [
                f"{t('Mean leak')}: {leak} {t('m³/day')}",
                f"{t('Of supply')}: {about}{w.percent(total.percent)}",
                f"{t('Lost in the period')}: {lost} {t('m³')}",
                t("Supplied: {n} m³", n=w.number(total.supplied_m3)),
            ]
        lines += [*self.verdicts, "", *self.cautions, ""]
        lines += [f"{t('Leaks opened')}: {self.opened}", f"{t('Repairs')}: {self.repaired}"]
        if saved := report.saved:
            saving = w.estimate(24 * saved.m3h, 12 * (saved.high_m3h - saved.low_m3h))
            lines.append(f"{t('Verified savings')}: {saving} {t('m³/day')}")
        if first := [row.zone for row in report.zones[:_FIRST_ZONES] if row.recoverable_m3]:
            lines.append(f"{t('Where to search first')}: {', '.join(first)}")
        if meters := [row.zone for row in report.faults] + [row.zone for row in report.gaps]:
            lines.append(f"{t('Meters that need attention')}: {self._names(meters)}")
        return "\n".join([*lines, "", t("The whole report is attached.")]).replace("\n\n\n", "\n\n")

    @property
    def verdicts(self) -> list[str]:
        if not self._report.present:
            return [self._w.t("No day of this period has an estimate.")]
        return [*self._change(), *self._standing()]

    @property
    def cautions(self) -> list[str]:
        report, t, total = self._report, self._w.t, self._report.present
        if not total:
            return []
        found, rows = [], report.counted
        if names := [row.zone for row in rows if not row.present]:
            zones = self._names(names)
            found.append(t("No estimate, and so not in the totals: {zones}.", zones=zones))
        if total.zone_days < (days := total.zones * report.period.days):
            found.append(
                t(
                    "The volumes cover {known} of the zones' {all} days; the rest have no "
                    "estimate. The mean leak is that of each zone's known days.",
                    known=total.zone_days,
                    all=days,
                )
            )
        if names := [row.zone for row in rows if row.present and row.present.uncalibrated_days]:
            found.append(
                t(
                    "Uncalibrated (≈): {zones}. The size of their leak, and so the total, may be "
                    "far off; its changes are more reliable.",
                    zones=self._names(names),
                )
            )
        return found

    def _change(self) -> list[str]:
        report, w, t = self._report, self._w, self._w.t
        if not (compared := report.compared):
            return [t("The previous period has no estimate to compare with.")]
        present, previous = compared
        now_m3, before_m3 = (rounded(total.leak_m3, total.doubt_m3) for total in compared)
        now, before = (_about(it) + w.estimate(it.leak_m3, it.doubt_m3) for it in compared)
        if now_m3 == before_m3:
            found = [t("Leakage is about as in the previous period.")]
        elif now_m3 > before_m3:
            found = [t("Leakage rose from {before} to {now} m³/day.", before=before, now=now)]
        else:
            found = [t("Leakage fell from {before} to {now} m³/day.", before=before, now=now)]
        if any(
            bool(row.present.uncalibrated_days) != bool(row.previous.uncalibrated_days)
            for row in report.counted
            if row.present and row.previous
        ):
            found.append(t("A calibration between the periods may account for some of the change."))
        if previous.zones < len(report.counted):
            counts = {"known": present.zones, "all": len(report.counted)}
            found.append(t("This compares the zones known in both: {known} of {all}.", **counts))
        return found

    def _standing(self) -> list[str]:
        report, w, t = self._report, self._w, self._w.t
        if report.target_m3 is not None:
            target = f"{w.number(report.target_m3, _decimals(report.target_m3))} {t('m³/day')}"
        elif report.target_percent is not None:
            target = t("{n}%", n=w.number(report.target_percent, _decimals(report.target_percent)))
        else:
            return []
        said = {
            "above": t("Leakage is above the target of {target}.", target=target),
            "within": t("Leakage meets the target of {target}.", target=target),
            "close": t("The target of {target} lies within the estimate's doubt.", target=target),
            "unknown": t("Too little is known to judge the target of {target}.", target=target),
        }
        return [said[report.standing]]

    def _names(self, names: list[str]) -> str:
        names = list(dict.fromkeys(names))
        shown, more = ", ".join(names[:_MOST_NAMES]), len(names) - _MOST_NAMES
        return self._w.t("{names} and {n} more", names=shown, n=more) if more > 0 else shown


def _about(total: Sum) -> str:
    return "" if total.is_calibrated else "≈ "


def _decimals(value: float) -> int:
    return len(f"{value:.2f}".rstrip("0").partition(".")[2])
