// One zone of the service.
import { get, queryOf, request, save, zonePath } from "../api.js";
import { findingLook, findingName } from "../charts/findings.js";
import { attempt, button, card, figure, table, tag, waiting, zoneLink } from "../controls.js";
import { addDays } from "../days.js";
import { h, patch, put } from "../dom.js";
import { ageOf, live, watch } from "../live.js";
import { whyReadOnly } from "../session.js";
import { ago, day, estimate, moment, number, percent, said, spoken, t } from "../words.js";
import { alarmItem } from "./alarms.js";
import {
  calibrateDialog,
  calibrationCard,
  loadCalibration,
  uncalibratedNotice,
} from "./calibration.js";
import { zoneLeaks } from "./leaks.js";
import { about, byGravity, isSilent, isStanding, verdict } from "./marks.js";
import { monthsCard } from "./months.js";
import { zonePanels } from "./panels.js";
import { pressureCard } from "./pressure.js";
import { excludeDialog, exclusionCard } from "./records.js";

const LONG_NAME = 30;

function present(zone) {
  if (zone.archive) return null;
  const { flow_m3h: flow, head_m: head } = zone;
  const has = (kind) => zone.findings.some((finding) => finding.kind === kind);
  const isGood = flow.quality === "good" && !has("meter_frozen");
  return figure(
    isGood ? t("Flow now") : t("Last known flow"),
    [h("span.big", { class: !isGood && "doubted" }, number(flow.value)), ` ${t("m³/h")}`],
    head.quality === "good" &&
      !has("pressure_fault") &&
      t("Head: {n} m", { n: number(head.value) }),
  );
}

function lastNight({ last_night: night, archive }) {
  if (archive || !night?.provisional) return null;
  const usual = t("The week before: {n}", { n: number(night.usual_m3h) });
  return figure(
    [t("Last night"), " ", tag(t("provisional"), "doubt")],
    [h("span.big", null, number(night.night_flow_m3h)), ` ${t("m³/h")}`],
    night.night_flow_m3h == null
      ? h("span", { title: said(night.reason, night.reason_code) }, t("No estimate"))
      : night.usual_m3h != null && usual,
  );
}

function findingNotice(finding) {
  return h(
    "p.notice",
    { "data-finding": finding.kind },
    h("i.sign", { class: findingLook(finding) }),
    " ",
    h("b", null, findingName(finding.kind)),
    finding.kind !== "learning" && ` · ${t("since {time}", { time: moment(finding.started_at) })}`,
    ". ",
    said(finding.evidence, finding.evidence_code),
  );
}

function summary(zone) {
  const newest = zone.newest_day;
  const alarms = live.alarms.filter(
    (alarm) => isStanding(alarm) && zone.alarms.some(({ id }) => id === alarm.id),
  );
  const reading = t("Last reading: {ago}", { ago: ago(ageOf(zone)) });
  const unestimated = newest && !["ok", "below_reference"].includes(newest.status);
  return [
    h(
      "div.heading",
      null,
      h(
        "div",
        null,
        h("h1", { class: zone.zone.length > LONG_NAME && "lengthy" }, zone.zone),
        h(
          "p.muted",
          null,
          zone.label,
          zone.parent && [
            zone.label && " · ",
            h("a", { href: zoneLink(zone.parent) }, zone.parent),
          ],
        ),
      ),
      h(
        "div.row.muted.small",
        null,
        zone.archive
          ? tag(t("archive"))
          : isSilent(zone)
            ? tag(reading, "stale")
            : h("span", null, reading),
        h("span", null, zone.timezone),
      ),
    ),
    h(
      "section.card.stack.now",
      null,
      zone.date
        ? verdict(zone, zone.last_event, lastNight(zone), present(zone))
        : h(
            "dl.figures",
            null,
            figure(t("No estimate"), t("Waiting for the first whole day of readings.")),
            present(zone),
          ),
      unestimated &&
        h(
          "p.notice",
          null,
          h("b", null, t("No estimate for {day}.", { day: day(newest.date) })),
          " ",
          said(newest.reason, newest.reason_code),
        ),
      !unestimated &&
        !zone.archive &&
        zone.day_quality === "stale" &&
        h("p.notice", null, t("The figures are of {day}.", { day: day(zone.date) })),
      zone.findings
        .filter(({ evidence }) => !alarms.some(({ message }) => message.includes(evidence)))
        .map(findingNotice),
      zone.date &&
        !zone.calibrated &&
        uncalibratedNotice(() => calibrateDialog(zone.zone, zone.date), zone.zone),
      alarms.length > 0 &&
        h(
          "ul.items.own",
          null,
          alarms.sort(byGravity).map((alarm) => alarmItem(alarm, { brief: true })),
        ),
    ),
  ];
}

function splitCard(zone) {
  if (!zone.date || ![...live.zones.values()].some(({ parent }) => parent === zone.zone))
    return null;
  const place = h("div");
  const row = (name, record, loss) =>
    h(
      "tr",
      null,
      h("td", null, name),
      h("td.number", null, about(record ?? {}, estimate(loss), loss)),
    );
  get(zonePath(zone.zone, "split")).then(
    (split) => {
      const buildings = split.buildings.map(({ zone: name, loss_m3: loss }) =>
        row(h("a", { href: zoneLink(name) }, name), live.zones.get(name), loss),
      );
      put(
        place,
        h(
          "p.muted.small",
          null,
          t("{day}. Metered buildings take {share} of the supply.", {
            day: day(zone.date),
            share: percent(split.metered_percent),
          }),
        ),
        table(
          [t("Where"), [t("m³/day"), "number"]],
          [row(t("Street network"), zone, split.street_m3), buildings],
          "tight",
        ),
        h(
          "p.muted.small",
          null,
          t(
            "The rows need not add up to the zone's leak, whose reference allows for the usual leaks in buildings.",
          ),
        ),
      );
    },
    (error) => put(place, h("p.muted", null, error.message)),
  );
  return card(t("Where the loss arises"), place);
}

function storedSource(name, changed) {
  const zone = () => live.zones.get(name);
  const range = ({ first, last }) => ({ from: first, to: last });
  const download = (period) =>
    attempt(async () => {
      const response = await request("export/days", {
        query: { zone: name, format: "xlsx", lang: spoken(), ...range(period) },
      });
      await save(response, `${name} ${period.first} ${period.last}.xlsx`);
    });
  return {
    async load(from, to, days) {
      const end = zone()?.last_reading?.slice(0, 10);
      const query = from ? { from, to } : { from: end && addDays(end, 1 - days) };
      const parts = await Promise.all([
        get(zonePath(name, "history"), query),
        get(zonePath(name, "exclusions")),
        loadCalibration(name),
      ]);
      return Object.assign({}, ...parts);
    },
    methods: (period) => get(zonePath(name, "compare"), range(period)),
    report: (period) =>
      request(zonePath(name, "report"), {
        query: { ...range(period), lang: spoken() },
        waitMs: 400000,
      }),
    keep: (wanted) => history.replaceState(null, "", zoneLink(name) + queryOf(wanted)),
    extras: (data) => [
      splitCard(zone()),
      calibrationCard(name, data),
      exclusionCard(name, data.exclusions, changed),
    ],
    dayActions: (date) =>
      !whyReadOnly() && button(t("Exclude a period"), () => excludeDialog(zone(), date, changed)),
    actions: (period) => [
      zone().calibrated && button(t("Calibrate"), () => calibrateDialog(name, zone().date)),
      button("XLSX", () => download(period)),
    ],
  };
}

export function zoneScreen({ name, query, signal }) {
  const [top, place] = [h("div.stack"), h("div")];
  const date = (key) =>
    Number.isNaN(Date.parse(query.get(key))) ? null : /^\d{4}-\d\d-\d\d$/.exec(query.get(key))?.[0];
  const wanted = {
    from: date("from"),
    to: date("to"),
    days: Number(query.get("days")) || null,
    day: date("day"),
  };
  const leaks = h("div");
  const cards = [monthsCard(name), pressureCard(name)];
  const below = h("div.stack", null, cards.map((one) => one.node));
  let [panels, drawn, daily] = [null, null, null];
  const loadCards = () => cards.forEach((one) => one.load());
  const reload = () => signal.aborted || (panels.load(), loadCards());
  // The service works the days out again in the background.
  const changed = () => [0, 2000, 8000].forEach((ms) => setTimeout(reload, ms));
  addEventListener("recorded", changed, { signal });
  watch(() => {
    const zone = live.zones.get(name);
    place.hidden = below.hidden = leaks.hidden = !zone;
    if (!zone)
      return patch(
        top,
        live.loaded ? h("p.empty", null, t("There is no zone “{name}”.", { name })) : waiting(),
      );
    patch(top, summary(zone));
    if (!panels) put(leaks, zoneLeaks(name, signal));
    const results = JSON.stringify([
      zone.rolling?.until,
      zone.newest_day,
      zone.trend_m3,
      zone.last_event,
      zone.last_night,
      zone.findings,
      zone.target_night_flow_m3h,
    ]);
    if (!panels) put(place, (panels = zonePanels(storedSource(name, changed), wanted)).node);
    else if (results !== drawn) panels.load();
    drawn = results;
    // These cards read the whole history, so they follow the days and not the hours.
    const days = JSON.stringify([zone.newest_day, zone.trend_m3, zone.findings]);
    if (days !== daily) loadCards();
    daily = days;
  }, signal);
  return h("div.stack", null, top, leaks, place, below);
}
