// How alarms, events and doubtful figures are named and marked, the same on every screen.
import { eventName } from "../charts/daily.js";
import { figure, tag } from "../controls.js";
import { doubtOf, lossOf, percentOf, shownOf } from "../days.js";
import { h } from "../dom.js";
import { bounds, day, estimate, number, percent, t } from "../words.js";

export const alarmNames = () => ({
  leak_threshold: t("Leak over the limit"),
  leak_rise: t("Leak rose"),
  burst: t("Burst"),
  pressure_high: t("High pressure"),
  pressure_low: t("Low pressure"),
  meter_fault: t("Meter fault"),
  pressure_fault: t("Transducer fault"),
  clock_shift: t("Clock shift"),
  channel_silent: t("Channel silent"),
  channel_fault: t("Channel fault"),
  no_estimate: t("No estimate"),
  link_down: t("Link down"),
  spool_filling: t("Spool filling"),
  disk_filling: t("Disk filling"),
  readings_dropped: t("Readings dropped"),
  service_fault: t("Service fault"),
});
export const alarmName = (kind) => alarmNames()[kind] ?? kind;

export function stateName(state) {
  const names = {
    normal: t("over"),
    unacknowledged: t("unacknowledged"),
    acknowledged: t("acknowledged"),
    returned_unacknowledged: t("over, unacknowledged"),
    shelved: t("shelved"),
    suppressed: t("covered by another alarm"),
    out_of_service: t("out of service"),
  };
  return names[state] ?? state;
}

export const isCalling = ({ state }) =>
  ["unacknowledged", "returned_unacknowledged"].includes(state);
export const isStanding = ({ state }) => ["unacknowledged", "acknowledged"].includes(state);
export const isShown = (alarm) => isCalling(alarm) || isStanding(alarm);

const gravity = (alarm) =>
  4 * isStanding(alarm) + 2 * (alarm.severity === "critical") + isCalling(alarm);
export const byGravity = (a, b) => gravity(b) - gravity(a) || b.id - a.id;
export const worstOf = (alarms) => [...alarms].sort(byGravity)[0];

/** Filled while it waits for a person, outlined once acknowledged, and grey when it calls nobody. */
export function alarmMark(alarm) {
  const severity = alarm.severity === "critical" ? t("critical") : t("warning");
  const look = `${alarm.severity} ${alarm.state === "unacknowledged" ? "calling" : ""} ${isStanding(alarm) ? "" : "past"}`;
  return h(
    "span.mark",
    { class: look, title: `${severity}, ${stateName(alarm.state)}` },
    alarmName(alarm.kind),
  );
}

/** A zone is also stale when only its estimate is old. */
export const isSilent = (zone) => zone.quality === "stale" && zone.flow_m3h.quality !== "good";

export const uncalibratedTag = () => tag(t("uncalibrated"), "doubt");

/** A figure that rests on an assumed reference is never written as if it were measured. */
export const about = (record, text, value = lossOf(record)) =>
  record.calibrated || value == null ? text : `≈ ${text}`;

export const rangeText = (low, high) =>
  high != null && t("90% interval: {low} to {high}", bounds(low, high));
export const intervalText = (record) => rangeText(shownOf(record).low, shownOf(record).high);

/** A day's or a zone's loss, rounded to its doubt and marked if it is uncalibrated. */
export const lossText = (record) =>
  about(record, estimate(lossOf(record), doubtOf(shownOf(record).low, shownOf(record).high)));

export const eventSize = (event) =>
  `${event.kind === "leak_drop" ? "−" : "+"}${estimate(event.size_m3h)} ${t("m³/h")}`;

/** A leak that still runs is dated from its own start, whatever came and went since. */
function since({ leak_started_at: start, findings }, event) {
  const when = (iso) => h("span.big.when", null, day(iso));
  const change = event && `${eventName(event.kind)}: ${eventSize(event)}`;
  if (start) {
    const isLater = event && day(event.started_at) !== day(start);
    const later = isLater && t("Last change: {day}", { day: day(event.started_at) });
    return figure(t("Leak runs since"), when(start), later || change);
  }
  if (event) return figure(t("Last change began"), when(event.started_at), change);
  const isLearning = findings?.some(({ kind, ended_at: end }) => kind === "learning" && !end);
  const none = isLearning ? t("Still learning") : t("None was found");
  return figure(t("Last change began"), h("span.big.muted", null, "–"), none);
}

/** How much, since when and why, for a day's record and the last event before it. */
export function verdict(record, event, ...more) {
  const big = (text) => h("span.big", { class: !record.calibrated && "doubted" }, text);
  const share = percentOf(record);
  return h(
    "dl.figures",
    null,
    figure(
      t("Leak on {day}", { day: day(record.date) }),
      [big(lossText(record)), ` ${t("m³/day")}`],
      intervalText(record),
      // Alarm limits and HMIs use it, so a dispatcher will meet it.
      record.best_leak_m3 != null &&
        t("Plain formula: {n} ({share})", {
          n: number(record.leak_m3),
          share: percent(record.leak_percent),
        }),
    ),
    figure(
      t("Of supply"),
      big(about(record, percent(share), share)),
      t("Supplied: {n} m³", { n: number(record.supplied_m3) }),
    ),
    figure(
      t("Night coefficient K"),
      h("span.big", null, number(record.k_night, 2)),
      t("Reference: {k}", { k: number(record.k_reference, 2) }),
    ),
    since(record, event),
    more,
  );
}

/** The same for a file, where a rise runs until later falls have taken half of it back. */
export function fileVerdict(record, { events, findings }) {
  const fallenSince = (time) =>
    events
      .filter(({ kind, started_at: start }) => kind === "leak_drop" && start > time)
      .reduce((sum, { size_m3h: size }) => sum + size, 0);
  const rise = events.find(
    ({ kind, started_at: start, size_m3h: size }) =>
      kind === "leak_rise" && fallenSince(start) < size / 2,
  );
  return verdict({ ...record, findings, leak_started_at: rise?.started_at }, events.at(-1));
}
