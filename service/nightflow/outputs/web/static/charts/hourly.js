// The charts of one value an hour.
import { addDays, daysFrom, hoursOf } from "../days.js";
import { h, svg } from "../dom.js";
import { day, number, t } from "../words.js";
import { chooser, chosenMark, excludedMarks } from "./daily.js";
import { findingKeys, findingMarks, findingsIn, findingText } from "./findings.js";
import { chart, frame, legendKey, line, px, runsOf, ticksOver } from "./plot.js";

const SHADES = 12;
const clockText = (hour) => `${String(hour).padStart(2, "0")}:00`;

function hourText(view, hour, key, unit) {
  const value = hour[key] == null ? t("no data") : `${number(hour[key])} ${unit}`;
  return `${day(addDays(view.first, hour.n))}, ${clockText(hour.hour)}: ${value}`;
}

function hourChart(history, view, { key, title, unit, height, fromZero }) {
  const hours = hoursOf(history, view);
  const [dusk, dawn] = history.night_h;
  const findings = findingsIn(history, view).filter(
    ({ kind }) => kind !== "learning" && kind.startsWith("pressure") === (key === "head"),
  );
  return chart({
    name: key,
    title,
    legend: [
      key === "flow" && legendKey("night", `${t("night")} ${clockText(dusk)}–${clockText(dawn)}`),
      findingKeys(findings),
    ],
    choose: chooser(view),
    draw(width) {
      const ticks = ticksOver(
        hours.map((hour) => hour[key]),
        { fromZero, count: fromZero ? 4 : 2 },
      );
      const days = daysFrom(view.first, view.last) + 1;
      const plot = frame({ width, height, first: view.first, days, ticks });
      const nights = runsOf(hours, ({ hour }) => hour >= dusk && hour < dawn).map((run) =>
        plot.shade("night", run[0].at, run[run.length - 1].at + run[0].long),
      );
      // Steps, for each value is the mean of its whole hour.
      const steps = hours.flatMap((hour) => [
        [hour.at, hour[key]],
        [hour.at + hour.long, hour[key]],
      ]);
      const marks = [
        nights,
        plot.axes(),
        excludedMarks(plot, view),
        chosenMark(plot, view),
        findingMarks(plot, findings),
        line("hours", steps, plot),
      ];
      return { plot, marks };
    },
    read(at) {
      const hour = hours.find((one) => at < one.at + one.long);
      return hour ? hourText(view, hour, key, unit) + findingText(findings, at, at) : "";
    },
  });
}

export function hourCharts(history, view) {
  const flow = {
    key: "flow",
    title: t("Flow, m³/h"),
    unit: t("m³/h"),
    height: 190,
    fromZero: true,
  };
  const head = {
    key: "head",
    title: t("Pressure, m of head"),
    unit: t("m"),
    height: 120,
    fromZero: false,
  };
  return [
    hourChart(history, view, flow),
    history.hours.head_m.length > 0 && hourChart(history, view, head),
  ];
}

/** Days across and hours down. One path for each shade keeps years of hours light. */
export function heatMap(history, view) {
  const hours = hoursOf(history, view);
  const known = hours.filter((hour) => hour.flow != null);
  const sorted = Float64Array.from(known, (hour) => hour.flow).sort();
  // One burst must not pale all the rest.
  const [low, high] = [0.01, 0.99].map((share) => sorted[Math.floor(share * sorted.length)]);
  // The root spends more of the shades on low flows, where a leak shows.
  const shadeOf = (flow) =>
    Math.round((SHADES - 1) * Math.min(Math.max((flow - low) / (high - low || 1), 0), 1) ** 0.7);
  return chart({
    name: "heat",
    title: t("Flow by day and hour"),
    legend: [
      h("span.key", null, number(low), h("i.ramp"), `${number(high)} ${t("m³/h")}`),
      legendKey("gap", t("no data")),
    ],
    choose: chooser(view),
    draw(width) {
      const days = daysFrom(view.first, view.last) + 1;
      const label = (tick) => clockText(Math.abs(tick));
      const plot = frame({
        width,
        height: 206,
        first: view.first,
        days,
        ticks: [-24, -18, -12, -6, 0],
        label,
      });
      const paths = Array(SHADES).fill("");
      const drawn = new Set();
      for (const { n, hour, flow } of known) {
        if (drawn.has(n * 24 + hour)) continue; // the hour that repeats in autumn
        drawn.add(n * 24 + hour);
        const across = px(plot.x(n + 1) - plot.x(n));
        paths[shadeOf(flow)] +=
          `M${plot.x(n)} ${plot.y(-hour)}h${across}V${plot.y(-hour - 1)}h${-across}z`;
      }
      const cells = paths.filter(Boolean).join("");
      const hatch = svg("path", { class: "hatch", d: "M-1 1l2-2M0 6l6-6M5 7l2-2" });
      const marks = [
        svg("pattern", { id: "gap", width: 6, height: 6, patternUnits: "userSpaceOnUse" }, hatch),
        plot.axes(),
        plot.shade("gaps", 0, days),
        cells && svg("path", { class: "under", d: cells }),
        paths.map(
          (d, shade) =>
            d &&
            svg("path", { class: "cell", d, "fill-opacity": 0.06 + (0.9 * shade) / (SHADES - 1) }),
        ),
        chosenMark(plot, view),
      ];
      return { plot, marks };
    },
    read(at, y, plot) {
      const clock = Math.floor((24 * (y - plot.top)) / (plot.bottom - plot.top));
      const hour = hours.find((one) => one.n === Math.floor(at) && one.hour === clock);
      return hour ? hourText(view, hour, "flow", t("m³/h")) : "";
    },
  });
}
