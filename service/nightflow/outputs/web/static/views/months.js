// The monthly balance of a zone, of its groups and of the utility.
import { get, request, save, zonePath } from "../api.js";
import { attempt, button, problem, select, table, tag, waiting } from "../controls.js";
import { addDays } from "../days.js";
import { h, put } from "../dom.js";
import { live } from "../live.js";
import {
  bounds,
  calendarText,
  estimate,
  number,
  percent,
  said,
  spoken,
  t,
  UNKNOWN,
} from "../words.js";

const SHOWN_DAYS = 366;
const UTILITY = "utility";
const GROUP_MS = 120000;

function cell(month, key, text, ...below) {
  const known = month[`${key}_days`];
  const part = month.ofGroup
    ? t("covers {share}", { share: percent(Math.floor((100 * known) / month.days)) })
    : t("{known} of {days} days", { known, days: month.days });
  return h(
    "td.number",
    null,
    text,
    text !== UNKNOWN &&
      [...below, known < month.days && tag(part, "doubt")].map(
        (line) => line && h("div.muted.small", null, line),
      ),
  );
}

function estimateCell(month, key, [value, low, high], ...below) {
  const bounded = low != null;
  const text = estimate(value, bounded ? (high - low) / 2 : null);
  return cell(month, key, text, bounded && t("{low} to {high}", bounds(low, high)), ...below);
}

function row(month) {
  const share = month.non_revenue_percent;
  const notes = month.notes.map((note, i) => h("div", null, said(note, month.note_codes[i])));
  return h(
    "tr",
    null,
    h("td", null, calendarText(`${month.month}-01`, { month: "short", year: "numeric" })),
    cell(month, "supplied", number(month.supplied_m3, 0)),
    cell(month, "billed", number(month.billed_m3, 0)),
    cell(
      month,
      "non_revenue",
      number(month.non_revenue_m3, 0),
      share != null && t("{n}%", { n: number(share, 1) }),
    ),
    estimateCell(month, "leakage", [month.leakage_m3, month.leakage_low_m3, month.leakage_high_m3]),
    estimateCell(month, "ili", [month.ili, month.ili_low, month.ili_high]),
    h("td.muted.small", null, notes),
  );
}

function monthTable(months, ofGroup) {
  if (!months.length) return h("p.muted", null, t("No month has a measured day or a bill yet."));
  const figures = [
    t("Supplied, m³"),
    t("Billed, m³"),
    t("Non-revenue water, m³"),
    t("Leakage, m³"),
    t("ILI"),
  ];
  const heads = [t("Month"), ...figures.map((name) => [name, "number"]), t("Cautions")];
  return table(heads, months.map((month) => row({ ...month, ofGroup })).reverse());
}

/** `{ node, load }`. The table shows the last year, and the download every month. */
export function monthsCard(name) {
  const [choice, body] = [h("span"), h("div", null, waiting())];
  let [scope, turn] = ["", 0];
  const group = () => (scope.startsWith(":") ? scope.slice(1) : null);
  async function load() {
    const mine = ++turn;
    const last = live.zones.get(name)?.newest_day?.date;
    const from = last && addDays(last, -SHOWN_DAYS);
    try {
      const found = await (scope
        ? get("months", { from, group: group() }, { waitMs: GROUP_MS })
        : get(zonePath(name, "months"), { from }));
      if (mine !== turn) return;
      if (!choice.firstChild && live.zones.size > 1) put(choice, scopes(found.groups));
      put(body, monthTable(found.months, scope !== ""));
    } catch (error) {
      if (mine === turn) put(body, problem(error));
    }
  }
  function scopes(groups) {
    const onchange = ({ target }) => {
      scope = target.value;
      put(body, waiting());
      load();
    };
    const options = [
      ["", t("This zone")],
      ...groups.map((one) => [`:${one}`, one]),
      [UTILITY, t("All zones")],
    ];
    return select({ "aria-label": t("Balance of"), onchange }, options, "");
  }
  const download = () =>
    attempt(async () => {
      const query = { zone: scope ? null : name, group: group(), format: "xlsx", lang: spoken() };
      const response = await request("export/months", { query, waitMs: GROUP_MS });
      await save(response, `${scope ? (group() ?? "nightflow") : name} months.xlsx`);
    });
  const tools = h("div.row", null, choice, button(t("Download"), download));
  const heading = h("div.heading", null, h("h2", null, t("Monthly balance")), tools);
  return { node: h("section.card.stack", null, heading, body), load };
}
