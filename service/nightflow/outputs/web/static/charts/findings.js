// Findings on a chart: a bar over the time that each lasted, and a shade where it spoils the data.
import { placeOf } from "../days.js";
import { svg } from "../dom.js";
import { t } from "../words.js";
import { legendKey } from "./plot.js";

export function findingName(kind) {
  const names = {
    meter_frozen: t("Meter frozen"),
    no_flow: t("No flow"),
    reverse_flow: t("Reverse flow"),
    pressure_fault: t("Transducer fault"),
    pressure_change: t("Pressure changed"),
    clock_shift: t("Clock shifted"),
    transfer: t("Transfer between zones"),
    intermittent_supply: t("Intermittent supply"),
    pump_cycling: t("Pump cycling"),
    learning: t("Learning"),
  };
  return names[kind] ?? kind;
}

/** A fault wants a visit; the other findings only explain the data. */
export const findingLook = ({ kind }) =>
  ["pressure_change", "transfer", "learning"].includes(kind) ? "note" : "fault";

/** The findings that touch the view, each with its `from` and `to` in days. */
export function findingsIn(history, view) {
  const days = placeOf(view.first, `${view.last}T24:00`);
  return history.findings
    .map((finding) => ({
      ...finding,
      from: placeOf(view.first, finding.started_at),
      to: finding.ended_at ? placeOf(view.first, finding.ended_at) : days,
    }))
    .filter(({ from, to }) => to > 0 && from < days);
}

export function findingMarks(plot, findings) {
  return findings.map((finding) => {
    const look = findingLook(finding);
    const bar = plot.shade(`finding ${look}`, finding.from, finding.to);
    bar?.setAttribute("y", plot.top - (look === "fault" ? 0 : 4));
    bar?.setAttribute("height", 4);
    return svg(
      "g",
      { "data-finding": finding.kind },
      svg("title", null, findingName(finding.kind)),
      look === "fault" && plot.shade("spoilt", finding.from, finding.to),
      bar,
    );
  });
}

export function findingKeys(findings) {
  return ["fault", "note"].map((look) => {
    const own = findings.filter((finding) => findingLook(finding) === look);
    const names = [...new Set(own.map(({ kind }) => findingName(kind).toLowerCase()))];
    return names.length > 0 && legendKey(`finding ${look}`, names.join(", "));
  });
}

/** For a readout: the names of the findings between two places. */
export function findingText(findings, start, end) {
  const own = findings.filter(({ from, to }) => from < end && start < to);
  return own.map(({ kind }) => ` · ${findingName(kind)}`).join("");
}
