// The crew list: zones by the water that they could recover. Only present figures compete.
import { queryOf } from "../api.js";
import { findingLook, findingName } from "../charts/findings.js";
import { trendLine } from "../charts/trend.js";
import { button, select, table, tag, waiting, zoneLink } from "../controls.js";
import { percentOf } from "../days.js";
import { h, patch } from "../dom.js";
import { ageOf, live, watch } from "../live.js";
import { finder } from "../search.js";
import { ago, day, estimate, number, percent, said, t, tn } from "../words.js";
import { daysText, recoverableFigure, searchText } from "./leaks.js";
import { reportButton } from "./utilityreport.js";
import {
  about,
  alarmMark,
  byGravity,
  isCalling,
  isShown,
  isSilent,
  lossText,
  stateName,
  uncalibratedTag,
  verdict,
} from "./marks.js";

const PAGE_ROWS = 40;
const NAMED_ZONES = 4;
const DEFAULT_MEASURE = "recoverable_m3";
const OWN_COLUMNS = ["loss_m3", "percent"];

const priced = (text) => (live.currency ? `${text}, ${live.currency}` : text);
const measures = () => ({
  recoverable_m3: t("Recoverable, m³/day"),
  loss_m3: t("Leak, m³/day"),
  percent: t("Leak, % of supply"),
  cost: priced(t("Leak's cost a day")),
  l_per_person: t("Leak, L/day per person"),
  l_per_connection: t("Leak, L/day per connection"),
  m3_per_km: t("Leak, m³/day per km"),
});

const sizeOf = (zone, measure) => (measure === "percent" ? percentOf(zone) : zone[measure]);
const isCurrent = (zone) => !zone.archive && zone.day_quality === "good" && zone.loss_m3 != null;

function ranked(zones, measure) {
  const by = (key, a, b) => (sizeOf(b, key) ?? -1) - (sizeOf(a, key) ?? -1);
  return zones.sort((a, b) => by(measure, a, b) || by("loss_m3", a, b) || (a.zone < b.zone ? -1 : 1));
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

const faultsOf = (zone) => zone.findings.filter((finding) => findingLook(finding) === "fault");
const findingTag = (finding) =>
  tag(findingName(finding.kind), findingLook(finding) === "fault" ? "stale" : "doubt");

/** Zones whose figures cannot be ranked, the largest first. `mark` says what is wrong with each. */
function attention(kind, title, zones, mark) {
  if (!zones.length) return null;
  const named = ranked(zones, "supplied_m3")
    .slice(0, NAMED_ZONES)
    .map((zone) =>
      h(
        "span.row",
        null,
        h("a", { href: zoneLink(zone.zone), title: zone.zone }, zone.zone),
        mark(zone),
      ),
    );
  const more = zones.length - NAMED_ZONES;
  return h(
    "section.card.row.attention",
    { class: kind },
    h("b", null, title),
    named,
    more > 0 && h("a.muted", { href: `#/?only=${kind}` }, t("{n} more", { n: more })),
  );
}

const SUBSETS = {
  silent: (zone) => !zone.archive && isSilent(zone),
  faulty: (zone) => !zone.archive && faultsOf(zone).length > 0,
  leaking: (zone) => zone.open_leaks > 0,
};

function headline(current, unknown) {
  const [worst] = current;
  const recovers = worst?.recoverable_m3 > 0;
  if (!recovers && !(worst?.loss_m3 > 0)) {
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
  // Recoverable water needs no calibration, and so its first place is not in doubt.
  const isDoubted = !recovers && !worst.calibrated;
  const sure = isDoubted && current.find((zone) => zone.calibrated);
  const why = recovers ? t("Most to recover among live zones") : t("Largest loss among live zones");
  return h(
    "section.card.headline",
    null,
    h(
      "div.who",
      null,
      h("p.muted.small", null, why),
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
    verdict(worst, worst.last_event, recovers && recoverableFigure(worst)),
    isDoubted &&
      h(
        "p.notice.doubt",
        null,
        t("This zone is uncalibrated, so its first place is not certain."),
        sure && [
          " ",
          t("The largest calibrated loss:"),
          " ",
          h("a", { href: zoneLink(sure.zone) }, sure.zone),
          `, ${lossText(sure)} ${t("m³/day")}.`,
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

function recoverableCell(zone) {
  const runs = zone.recoverable_m3 > 0 && zone.excess_since && zone.last_reading;
  return [
    h("b", null, estimate(zone.recoverable_m3)),
    runs && h("div.muted.small", null, daysText(zone.excess_since, zone.last_reading)),
  ];
}

function nightCell({ last_night: night, archive }) {
  if (archive || night?.quality !== "good") return number(null);
  const change = night.usual_m3h == null ? 0 : night.night_flow_m3h - night.usual_m3h;
  const isChanged = Math.abs(change) >= 0.05 * night.usual_m3h && Math.abs(change) >= 0.01;
  const title = t("The week before: {n}", { n: number(night.usual_m3h) });
  return [
    h(
      "span",
      { title },
      number(night.night_flow_m3h),
      isChanged && h("b.small", null, ` ${change > 0 ? "+" : ""}${estimate(change)}`),
    ),
    night.provisional && h("div.muted.small", null, t("provisional")),
  ];
}

function row(zone, { measure, shown, largest, names }) {
  const [size, share] = [sizeOf(zone, measure), percentOf(zone)];
  const open = (event) =>
    event.target.closest("a") || String(getSelection()) || (location.hash = zoneLink(zone.zone));
  const doubted = zone.loss_m3 != null && !zone.calibrated;
  const cell = (name, ...content) => h(`td.number.${name}`, { "data-name": names[name] }, content);
  const tags = [
    zone.open_leaks > 0 && tag(tn("{n} open leak", "{n} open leaks", { n: zone.open_leaks }), "work"),
    ...(zone.archive ? [] : zone.findings.map(findingTag)),
    doubted && uncalibratedTag(),
  ];
  return h(
    "tr",
    { "data-key": zone.zone, onclick: open },
    h(
      "th.name",
      { scope: "row" },
      h("a", { href: zoneLink(zone.zone) }, zone.zone),
      tags.filter(Boolean).map((each) => [" ", each]),
      h("div.muted.small", null, zone.label),
      note(zone),
    ),
    cell(
      "rank",
      shown === DEFAULT_MEASURE
        ? recoverableCell(zone)
        : h("b", { class: doubted && "doubted" }, about(zone, estimate(size), size)),
    ),
    h(
      "td.bar",
      null,
      largest > 0 &&
        size != null &&
        h("progress", {
          class: doubted && measure !== DEFAULT_MEASURE && "doubted",
          max: largest,
          value: size,
          "aria-hidden": "true",
        }),
    ),
    cell(
      "cost",
      estimate(zone[names.costKey]),
      h("div.small", { class: zone.search_pays_in_days !== 0 && "muted" }, searchText(zone)),
    ),
    cell("night", nightCell(zone)),
    cell(
      "leak",
      h("span", { class: doubted && "doubted" }, lossText(zone)),
      share != null && h("div.muted.small", null, about(zone, percent(share), share)),
    ),
    cell("k", number(zone.k_night, 2)),
    h("td.line", null, zone.trend_m3.length > 1 && trendLine(zone.trend_m3, zone.calibrated)),
    h("td.alarm", null, alarmCell(zone)),
    h("td.number.age", null, ageCell(zone)),
  );
}

/** What the user chose. It lives in the address, so that Back and a reload keep it. */
function choiceIn(query) {
  const known = (name, keys) => (Object.hasOwn(keys, query.get(name)) ? query.get(name) : null);
  const rows = (key) => Math.min(Math.max(Number(query.get(key)) || 0, 0), 10000) || null;
  return {
    find: query.get("find") ?? "",
    rank: known("rank", measures()),
    only: known("only", SUBSETS),
    ...Object.fromEntries(["current", "old", "archive"].map((key) => [key, rows(key)])),
  };
}

export function overviewScreen({ query = new URLSearchParams(), signal }) {
  const [top, lists, ranking] = [h("div.stack"), h("div.stack"), h("span.row")];
  const choice = choiceIn(query);
  const change = (values) => {
    Object.assign(choice, values);
    history.replaceState(null, "", `#/${queryOf(choice)}`);
    draw();
  };
  const find = t("Find a zone");
  const filter = h("input", {
    type: "search",
    value: choice.find,
    placeholder: find,
    "aria-label": find,
    oninput: () => change({ find: filter.value }),
  });
  const tools = h("div.row.tools", null, filter, ranking, reportButton());

  function group(key, title, caption, zones) {
    const [matches, measure] = [finder(choice.find), choice.rank ?? DEFAULT_MEASURE];
    const isWanted = (zone) =>
      (SUBSETS[choice.only]?.(zone) ?? true) && matches(`${zone.zone} ${zone.label}`);
    const found = ranked(zones.filter(isWanted), measure);
    if (!found.length) return null;
    const shown = OWN_COLUMNS.includes(measure) ? DEFAULT_MEASURE : measure;
    const hasTariff = zones.some((zone) => zone.cost != null);
    const names = {
      rank: measures()[shown],
      cost: hasTariff ? priced(t("Cost so far")) : t("Lost so far, m³"),
      costKey: hasTariff ? "excess_lost_cost" : "excess_lost_m3",
      night: t("Last night, m³/h"),
      leak: t("Leak, m³/day"),
      k: t("Night K"),
    };
    const head = (name) => [names[name], `number ${name}`];
    const heads = [
      [t("Zone"), "name"],
      head("rank"),
      ["", "bar"],
      ...["cost", "night", "leak", "k"].map(head),
      [t("30 days"), "line"],
      [t("Alarm"), "alarm"],
      [key === "archive" ? t("Last day") : t("Last reading"), "number age"],
    ];
    const largest = key === "current" && sizeOf(found[0], measure);
    const rows = choice[key] ?? PAGE_ROWS;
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
        found.slice(0, rows).map((zone) => row(zone, { measure, shown, largest, names })),
        "zones",
      ),
      found.length > rows && button(t("Show more"), () => change({ [key]: rows + 5 * PAGE_ROWS })),
    );
  }

  function drawTools(zones) {
    const measure = choice.rank ?? DEFAULT_MEASURE;
    const offered = Object.entries(measures()).filter(
      ([key]) =>
        [measure, DEFAULT_MEASURE].includes(key) || zones.some((zone) => sizeOf(zone, key) != null),
    );
    const subsets = [
      ["", t("All zones")],
      ["leaking", t("With open leaks")],
      ["silent", t("Silent")],
      ["faulty", t("With faulty data")],
    ];
    const rank = ({ target }) => change({ rank: target.value === DEFAULT_MEASURE ? null : target.value });
    const only = ({ target }) => change({ only: target.value });
    patch(
      ranking,
      select({ onchange: only, "aria-label": t("Which zones") }, subsets, choice.only ?? ""),
      h(
        "label.row",
        null,
        h("span.muted.small", null, t("Rank by")),
        select({ onchange: rank }, offered, measure),
      ),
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
    const current = zones.filter(isCurrent);
    ranked(current, current.some((zone) => zone.recoverable_m3 > 0) ? DEFAULT_MEASURE : "loss_m3");
    const unknown = zones.filter((zone) => !zone.archive && !isCurrent(zone));
    const [silent, faulty] = [SUBSETS.silent, SUBSETS.faulty].map((test) => zones.filter(test));
    patch(
      top,
      attention("silent", t("Silent zones: {n}", { n: silent.length }), silent, ageCell),
      headline(current, unknown.length),
      attention("faulty", t("Faulty data: {n}", { n: faulty.length }), faulty, (zone) =>
        findingTag(faultsOf(zone)[0]),
      ),
      otherAlarms(current[0]?.loss_m3 > 0 ? current[0] : null),
    );
    drawTools(zones);
    const recoverable = t("Recoverable: the leak above the zone's target or its own best level.");
    const groups = [
      group("current", t("Live zones"), recoverable, current),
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
