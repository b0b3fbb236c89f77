// The charts of one point a day. `view` is `{ first, last, chosen, choose, exclusions }`.
import { addDays, daysFrom, doubtOf, placeOf, recordsOf, restatedOf } from "../days.js";
import { svg } from "../dom.js";
import { bounds, day, estimate, moment, number, t } from "../words.js";
import { findingKeys, findingMarks, findingsIn, findingText } from "./findings.js";
import { chart, frame, legendKey, line, runsOf, ticksOver } from "./plot.js";

export function eventName(kind) {
  return { leak_rise: t("Leak rose"), leak_drop: t("Leak fell"), burst: t("Burst") }[kind] ?? kind;
}

const MOST_STEMS = 8; // more would hide the line
const EVENT_SHAPES = {
  leak_rise: "m-6 12h12l-6-11z",
  leak_drop: "m-6 1h12l-6 11z",
  burst: "l6 6.5-6 6.5-6-6.5z",
};

export function chosenMark(plot, view) {
  const n = view.chosen && daysFrom(view.first, view.chosen);
  return view.chosen && plot.shade("chosen", n, n + 1);
}

export const chooser = (view) => view.choose && ((n) => view.choose(addDays(view.first, n)));

export function excludedMarks(plot, view) {
  return (view.exclusions ?? []).map(({ from, to }) =>
    plot.shade("excluded", placeOf(view.first, from), placeOf(view.first, to)),
  );
}

const perDay = (records, pick) => records.map((record, n) => [n + 0.5, record && pick(record)]);

/** The area between each day's `low` and `high`. */
function band(name, spans, plot) {
  const edge = (run, key) => run.map(([n, span]) => `${plot.x(n + 0.5)} ${plot.y(span[key])}`);
  const d = runsOf([...spans.entries()], ([, span]) => span?.high != null)
    .map((run) => `M${[...edge(run, "high"), ...edge(run, "low").reverse()].join("L")}Z`)
    .join("");
  return d && svg("path", { class: name, d });
}

export function leakChart(history, view) {
  const records = recordsOf(history, view);
  const placed = (items, key) =>
    items
      .map((item) => ({ ...item, at: placeOf(view.first, item[key]) }))
      .filter(({ at }) => at >= 0 && at <= records.length);
  const events = placed(history.events, "started_at");
  const repairs = placed(history.repairs, "start");
  const findings = findingsIn(history, view);
  const losses = records.map((record) => record && restatedOf(record));
  const has = (calibrated) => losses.some((r) => r?.loss != null && r.calibrated === calibrated);
  const loss = (calibrated) => perDay(losses, (r) => (r.calibrated === calibrated ? r.loss : null));
  return chart({
    name: "leak",
    title: t("Leak, m³/day"),
    legend: [
      has(true) && legendKey("main", t("as known now")),
      has(false) && legendKey("main uncalibrated", t("uncalibrated")),
      legendKey("band", t("90% interval")),
      legendKey("plain", t("plain formula")),
      Object.keys(EVENT_SHAPES)
        .filter((kind) => events.some((event) => event.kind === kind))
        .map((kind) => legendKey(`sign ${kind}`, eventName(kind).toLowerCase())),
      repairs.length > 0 && legendKey("sign repair", t("counter repair")),
      view.exclusions?.length > 0 && legendKey("excluded", t("excluded")),
      findingKeys(findings),
    ],
    choose: chooser(view),
    draw(width) {
      const ticks = ticksOver(records.flatMap((r, n) => (r ? [losses[n].high, r.leak_m3] : [])));
      const plot = frame({ width, height: 220, first: view.first, days: records.length, ticks });
      const marks = [
        plot.axes(),
        excludedMarks(plot, view),
        chosenMark(plot, view),
        findingMarks(plot, findings),
        band("band", losses, plot),
        line(
          "plain",
          perDay(records, (r) => r.leak_m3),
          plot,
        ),
        line("main", loss(true), plot),
        line("main uncalibrated", loss(false), plot),
        events.map(({ kind, at, started_at: started }) =>
          svg(
            "g",
            { class: `event ${kind}` },
            svg("title", null, `${eventName(kind)}: ${moment(started)}`),
            events.length <= MOST_STEMS &&
              svg("path", { class: "stem", d: `M${plot.x(at)} ${plot.top}V${plot.bottom}` }),
            svg("path", { d: `M${plot.x(at)} 1${EVENT_SHAPES[kind] ?? ""}` }),
          ),
        ),
        repairs.map(({ at }) =>
          svg("path", { class: "repair", d: `M${plot.x(at) - 3} ${plot.bottom - 3}l6 6m0-6l-6 6` }),
        ),
      ];
      return { plot, marks };
    },
    read(at) {
      const n = Math.floor(at);
      const { loss: value, low, high, calibrated } = losses[n] ?? {};
      const interval = high == null ? "" : ` (${Object.values(bounds(low, high)).join(" – ")})`;
      const figure = `${calibrated ? "" : "≈ "}${estimate(value, doubtOf(low, high))}${interval}`;
      const text = value == null ? t("No estimate") : `${figure} ${t("m³/day")}`;
      return `${day(addDays(view.first, n))}: ${text}${findingText(findings, n, n + 1)}`;
    },
  });
}

/** Night flow against its target. Last night is a ring until its day has ended. */
export function nightChart(history, view) {
  const { target_m3h: target, last_night: night } = history;
  const flows = recordsOf(history, view).map((record) => record?.night_flow_m3h);
  const early = night?.provisional ? daysFrom(view.first, night.date) : -1;
  const ring = early >= 0 && early < flows.length ? night.night_flow_m3h : null;
  const findings = findingsIn(history, view);
  const targetName = history.target_is_set ? t("target") : t("best level so far");
  return chart({
    name: "night",
    title: t("Night flow, m³/h"),
    legend: [
      legendKey("main", t("mean of the night")),
      ring != null && legendKey("provisional", t("last night, provisional")),
      target != null && [
        legendKey("target", `${targetName}: ${number(target)}`),
        legendKey("excess", t("above it")),
      ],
    ],
    choose: chooser(view),
    draw(width) {
      const ticks = ticksOver([...flows, ring, target]);
      const plot = frame({ width, height: 170, first: view.first, days: flows.length, ticks });
      const excess = (flow) =>
        flow == null ? null : { low: target, high: Math.max(flow, target) };
      const level = [0, flows.length].map((at) => [at, target]);
      const marks = [
        plot.axes(),
        excludedMarks(plot, view),
        chosenMark(plot, view),
        findingMarks(plot, findings),
        target != null && [band("excess", flows.map(excess), plot), line("target", level, plot)],
        line(
          "main",
          perDay(flows, (flow) => flow),
          plot,
        ),
        ring != null &&
          svg("circle", { class: "provisional", cx: plot.x(early + 0.5), cy: plot.y(ring), r: 4 }),
      ];
      return { plot, marks };
    },
    read(at) {
      const n = Math.floor(at);
      const flow = n === early ? ring : flows[n];
      const text = flow == null ? t("no data") : `${number(flow)} ${t("m³/h")}`;
      const notes = (n === early ? ` · ${t("provisional")}` : "") + findingText(findings, n, n + 1);
      return `${day(addDays(view.first, n))}: ${text}${notes}`;
    },
  });
}

export function coefficientChart(history, view) {
  const records = recordsOf(history, view);
  return chart({
    name: "k",
    title: t("Night coefficient K"),
    legend: [legendKey("main", "K"), legendKey("reference", t("reference"))],
    choose: chooser(view),
    draw(width) {
      const values = records.flatMap((r) => (r ? [r.k_night, r.k_reference] : []));
      const ticks = ticksOver(
        values.flatMap((k) => (k == null ? [] : [k * 0.97, k])),
        { fromZero: false, count: 3 },
      );
      const plot = frame({ width, height: 150, first: view.first, days: records.length, ticks });
      const steps = records.flatMap((r, n) => [
        [n, r?.k_reference],
        [n + 1, r?.k_reference],
      ]);
      const marks = [
        plot.axes(),
        chosenMark(plot, view),
        line("reference", steps, plot),
        line(
          "main",
          perDay(records, (r) => r.k_night),
          plot,
        ),
      ];
      return { plot, marks };
    },
    read(at) {
      const record = records[Math.floor(at)];
      const figures = { k: number(record?.k_night, 3), reference: number(record?.k_reference, 3) };
      return `${day(addDays(view.first, Math.floor(at)))}: ${t("K {k}, reference {reference}", figures)}`;
    },
  });
}
