// Zones by their loss. Only those with a present figure compete for the first place.
import { trendLine } from "../charts/trend.js";
import { button, select, table, tag, waiting, zoneLink } from "../controls.js";
import { percentOf } from "../days.js";
import { h, patch } from "../dom.js";
import { ageOf, live, watch } from "../live.js";
import { ago, day, number, percent, said, t } from "../words.js";
import {
  about,
  alarmMark,
  byGravity,
  isCalling,
  isShown,
  isSilent,
  stateName,
  uncalibratedTag,
  verdict,
} from "./marks.js";

const PAGE_ROWS = 40;
const choice = { measure: "loss_m3", filter: "" }; // kept while the user visits a zone

function measures() {
  return [
    ["loss_m3", t("m³/day")],
    ["percent", t("% of supply")],
    ["cost", t("cost a day") + (live.currency && `, ${live.currency}`)],
    ["l_per_person", t("L/day per person")],
    ["l_per_connection", t("L/day per connection")],
    ["m3_per_km", t("m³/day per km")],
  ];
}

const sizeOf = (zone, measure) => (measure === "percent" ? percentOf(zone) : zone[measure]);
const isCurrent = (zone) => !zone.archive && zone.day_quality === "good" && zone.loss_m3 != null;

function ranked(zones, measure) {
  const size = (zone) => sizeOf(zone, measure) ?? -1;
  return zones.sort((a, b) => size(b) - size(a) || (a.zone < b.zone ? -1 : 1));
}

/** A burst tonight, or a dead link, is not in last night's ranking. */
function otherAlarms(worst) {
  const calling = live.alarms
    .filter((alarm) => isCalling(alarm) && alarm.subject !== worst?.zone)
    .sort(byGravity);
  if (!calling.length) return null;
  const first = calling
    .slice(0, 3)
    .map((alarm) => h("span.row", null, alarmMark(alarm), h("b", null, alarm.subject)));
  const more =
    calling.length > 3 && h("span.muted", null, t("{n} more", { n: calling.length - 3 }));
  return h("a.card.row.plain.calls", { href: "#/alarms" }, first, more);
}

function headline(current, unknown) {
  const [worst] = current;
  if (!(worst?.loss_m3 > 0)) {
    return h(
      "section.card.headline",
      null,
      h(
        "h1",
        null,
        worst ? t("No present estimate shows a leak") : t("No live zone has a present estimate"),
      ),
    );
  }
  const sure = !worst.calibrated && current.find((zone) => zone.calibrated);
  return h(
    "section.card.headline",
    null,
    h(
      "div.who",
      null,
      h("p.muted.small", null, t("Largest loss among live zones")),
      h("h1", null, h("a", { href: zoneLink(worst.zone) }, worst.zone)),
      h("p.muted.small", null, worst.label),
      unknown > 0 &&
        h("p.small", null, t("Zones with no present estimate: {n}", { n: number(unknown, 0) })),
      h(
        "div.row",
        null,
        worst.alarms.filter(isShown).sort(byGravity).map(alarmMark),
        !worst.calibrated && uncalibratedTag(),
      ),
    ),
    verdict(worst, worst.last_event),
    !worst.calibrated &&
      h(
        "p.notice.doubt",
        null,
        t("This zone is uncalibrated, so its first place is not certain."),
        sure && [
          " ",
          t("The largest calibrated loss:"),
          " ",
          h("a", { href: zoneLink(sure.zone) }, sure.zone),
          `, ${number(sure.loss_m3)} ${t("m³/day")}.`,
        ],
      ),
  );
}

function alarmCell(zone) {
  const [worst, ...others] = zone.alarms.filter(isShown).sort(byGravity);
  if (!worst) {
    const aside = zone.alarms.find(({ state }) => ["shelved", "out_of_service"].includes(state));
    return h(
      "span.muted.small",
      { class: !aside && "nothing" },
      aside ? stateName(aside.state) : t("none"),
    );
  }
  const more = others.length > 0 && ` · ${t("{n} more", { n: others.length })}`;
  return h(
    "a.plain",
    { href: "#/alarms" },
    alarmMark(worst),
    h("div.muted.small", null, stateName(worst.state), more),
  );
}

function ageCell(zone) {
  if (zone.archive) return h("span.muted.small", null, day(zone.date));
  const age = ago(ageOf(zone));
  return isSilent(zone) ? tag(age, "stale") : h("span.muted.small", null, age);
}

function note(zone) {
  if (zone.archive || isCurrent(zone)) return null;
  const dated = zone.loss_m3 != null && t("The figures are of {day}.", { day: day(zone.date) });
  const newest = zone.newest_day;
  const why = newest
    ? !["ok", "below_reference"].includes(newest.status) && said(newest.reason, newest.reason_code)
    : t("Waiting for the first whole day of readings.");
  return h("div.small", null, dated, " ", why);
}

function row(zone, largest) {
  const [size, share] = [sizeOf(zone, choice.measure), percentOf(zone)];
  const extra = !["loss_m3", "percent"].includes(choice.measure);
  const open = (event) =>
    event.target.closest("a") || String(getSelection()) || (location.hash = zoneLink(zone.zone));
  const doubted = zone.loss_m3 != null && !zone.calibrated;
  return h(
    "tr",
    { "data-key": zone.zone, onclick: open },
    h(
      "th.name",
      { scope: "row" },
      h("a", { href: zoneLink(zone.zone) }, zone.zone),
      " ",
      doubted && uncalibratedTag(),
      h("div.muted.small", null, zone.label),
      note(zone),
    ),
    h(
      "td.number.leak",
      { "data-name": t("m³/day") },
      h("b", { class: doubted && "doubted" }, about(zone, number(zone.loss_m3))),
      extra && h("div.muted.small", null, about(zone, number(size), size)),
    ),
    h(
      "td.bar",
      null,
      largest > 0 &&
        size != null &&
        h("progress", {
          class: doubted && "doubted",
          max: largest,
          value: size,
          "aria-hidden": "true",
        }),
    ),
    h("td.number.share", { "data-name": t("Of supply") }, about(zone, percent(share), share)),
    h("td.number.k", { "data-name": "K" }, number(zone.k_night, 2)),
    h("td.line", null, zone.trend_m3.length > 1 && trendLine(zone.trend_m3, zone.calibrated)),
    h("td.alarm", null, alarmCell(zone)),
    h("td.number.age", null, ageCell(zone)),
  );
}

export function overviewScreen({ signal }) {
  const [top, lists, ranking] = [h("div.stack"), h("div.stack"), h("span")];
  const rows = { current: PAGE_ROWS, old: PAGE_ROWS, archive: PAGE_ROWS };
  const change = (values) => {
    Object.assign(choice, values);
    draw();
  };
  const find = t("Find a zone");
  const filter = h("input", {
    type: "search",
    value: choice.filter,
    placeholder: find,
    "aria-label": find,
    oninput: () => change({ filter: filter.value }),
  });
  const tools = h("div.row.tools", null, filter, ranking);

  function group(key, title, caption, zones) {
    const wanted = choice.filter.trim().toLowerCase();
    const found = ranked(
      zones.filter((zone) => `${zone.zone} ${zone.label}`.toLowerCase().includes(wanted)),
      choice.measure,
    );
    if (!found.length) return null;
    const largest = key === "current" && sizeOf(found[0], choice.measure);
    const heads = [
      [t("Zone"), "name"],
      [t("Leak, m³/day"), "number leak"],
      ["", "bar"],
      [t("Of supply"), "number share"],
      [t("Night K"), "number k"],
      [t("30 days"), "line"],
      [t("Alarm"), "alarm"],
      [key === "archive" ? t("Last day") : t("Last reading"), "number age"],
    ];
    const more = () => {
      rows[key] += 5 * PAGE_ROWS;
      draw();
    };
    return h(
      "section.card",
      { "data-key": key },
      h(
        "div.heading",
        null,
        h("h2", null, title, " ", h("span.muted", null, number(found.length, 0))),
        h("p.muted.small", null, caption),
      ),
      table(
        heads,
        found.slice(0, rows[key]).map((zone) => row(zone, largest)),
        "zones",
      ),
      found.length > rows[key] && button(t("Show more"), more),
    );
  }

  function draw() {
    const zones = [...live.zones.values()];
    tools.hidden = zones.length < 2;
    if (!live.loaded) return patch(top, waiting());
    if (!zones.length)
      return patch(
        top,
        h(
          "p.empty",
          null,
          t("No zones are configured yet."),
          " ",
          h("a", { href: "#/file" }, t("Try a file")),
        ),
      );
    const current = ranked(zones.filter(isCurrent), "loss_m3");
    const unknown = zones.filter((zone) => !zone.archive && !isCurrent(zone));
    patch(
      top,
      headline(current, unknown.length),
      otherAlarms(current[0]?.loss_m3 > 0 ? current[0] : null),
    );
    const offered = measures().filter(
      ([measure]) =>
        measure === choice.measure || zones.some((zone) => sizeOf(zone, measure) != null),
    );
    const onchange = (event) => change({ measure: event.target.value });
    patch(
      ranking,
      h(
        "label.row",
        null,
        h("span.muted.small", null, t("Rank by")),
        select({ onchange }, offered, choice.measure),
      ),
    );
    const groups = [
      group("current", t("Live zones"), t("The last whole day."), current),
      group("old", t("No present estimate"), t("These may be leaking too."), unknown),
      group(
        "archive",
        t("Archives"),
        t("Past records, each on its last day."),
        zones.filter((zone) => zone.archive),
      ),
    ];
    patch(lists, groups.some(Boolean) ? groups : h("p.empty", null, t("Nothing matches.")));
  }

  watch(draw, signal);
  return h("div.stack", null, top, tools, lists);
}
