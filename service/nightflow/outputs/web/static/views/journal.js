// The journal: what happened to alarms and what operators did, with filters kept in the address.
import { get, queryOf } from "../api.js";
import {
  button,
  dateInput,
  field,
  problem,
  select,
  table,
  waiting,
  zoneLink,
} from "../controls.js";
import { h, patch } from "../dom.js";
import { live, watch } from "../live.js";
import { moment, said, t } from "../words.js";
import { alarmName, alarmNames } from "./marks.js";

const PAGE_ROWS = 50;
const POLL_MS = 10000; // a step, or a notice's delivery, changes no alarm
const TYPING_MS = 300;
const FILTERS = ["text", "zone", "kind", "from", "to"];
const RAISES = ["raised", "raised_again", "escalated", "eased"];

export const subjectOf = ({ subject }) =>
  live.zones.has(subject) ? h("a", { href: zoneLink(subject) }, subject) : subject;

const topicNames = () => ({
  leak: t("Leak"),
  finding: t("Finding"),
  exclusion: t("Exclusion"),
  exchange: t("Meter exchange"),
  calibration: t("Calibration"),
  bill: t("Bill"),
  channel: t("Channel"),
  system: t("Service"),
});

function actionName(action) {
  const names = {
    raised: t("Raised"),
    raised_again: t("Raised again"),
    escalated: t("Became critical"),
    eased: t("Eased"),
    cleared: t("Cleared"),
    acknowledged: t("Acknowledged"),
    commented: t("Commented"),
    shelved: t("Shelved"),
    unshelved: t("Unshelved"),
    suppressed: t("Covered by another"),
    unsuppressed: t("No longer covered"),
    out_of_service: t("Taken out of service"),
    in_service: t("Returned to service"),
    retired: t("Retired"),
    delivered: t("Notice delivered"),
    undelivered: t("Notice not delivered"),
    found: t("Found"),
    opened: t("Opened"),
    assigned: t("Assigned"),
    repaired: t("Repair recorded"),
    verified: t("Saving verified"),
    unchanged: t("Nothing changed"),
    unclear: t("Result unclear"),
    ended: t("Ended"),
    dismissed: t("Dismissed"),
    reopened: t("Reopened"),
    withdrawn: t("Withdrawn"),
    undone: t("Undone"),
    added: t("Added"),
    changed: t("Changed"),
    removed: t("Removed"),
  };
  return names[action] ?? action;
}

function journalRow(entry) {
  const isStep = !entry.alarm_id;
  const isTold = isStep || (RAISES.includes(entry.action) && !entry.comment);
  const ownClock = entry.time !== entry.page_time && `${moment(entry.time)} ${entry.timezone}`;
  return h(
    "tr",
    { "data-key": entry.id },
    h("td.whole", null, moment(entry.page_time), h("div.muted.small", null, ownClock)),
    h(
      "td",
      null,
      topicNames()[entry.kind] ?? alarmName(entry.kind),
      h("div.muted.small.said", null, subjectOf(entry)),
    ),
    h("td", null, actionName(entry.action), h("div.muted.small.said", null, entry.author)),
    h(
      "td.said.small.across",
      null,
      isTold && h("div", null, said(entry.message, entry.message_code)),
      said(entry.comment, entry.comment_code),
    ),
  );
}

const wholeDate = (text) => (/^\d{4}-\d\d-\d\d$/.test(text) && Date.parse(text) ? text : "");

function filterForm(filters, changed) {
  const input = (name, more) => h("input", { name, type: "search", value: filters[name], ...more });
  // With these bounds, a half-typed year is not valid.
  const limits = { min: "1971-01-01", max: "2199-12-31", required: false };
  const date = (name) => dateInput({ name, value: filters[name], ...limits });
  const zones = h("datalist", { id: "journal-zones" });
  const onfocus = () =>
    patch(
      zones,
      [...live.zones.keys()].map((value) => h("option", { value })),
    );
  const kinds = [["", t("Everything")], ...Object.entries({ ...alarmNames(), ...topicNames() })];
  let timer;
  const oninput = ({ currentTarget: form }) => {
    clearTimeout(timer);
    const apply = () => form.checkValidity() && changed(Object.fromEntries(new FormData(form)));
    timer = setTimeout(() => form.isConnected && apply(), TYPING_MS);
  };
  return h(
    "form.row.journal-filters",
    { role: "search", oninput, onsubmit: (event) => event.preventDefault() },
    field(t("Words or author"), input("text", { maxlength: 200 })),
    field(t("Zone"), input("zone", { list: "journal-zones", onfocus })),
    field(t("About"), select({ name: "kind" }, kinds, filters.kind)),
    field(t("From"), date("from")),
    field(t("To"), date("to")),
    zones,
  );
}

export function journalCard(query, signal) {
  const list = h("div.stack", null, waiting());
  let filters = Object.fromEntries(FILTERS.map((name) => [name, query?.get(name) ?? ""]));
  for (const name of ["from", "to"]) filters[name] = wholeDate(filters[name]);
  let shown = { entries: [], more: false, timezone: null };
  let [queue, seen] = [Promise.resolve(), null];
  const page = (before) => get("alarms/journal", { ...filters, limit: PAGE_ROWS, before });

  /** New lines go on top of those that are there. */
  async function newer(rows) {
    const [top, fresh] = [rows.entries[0]?.id, []];
    for (;;) {
      const { journal, next, timezone } = await page(fresh.at(-1)?.id);
      fresh.push(...journal);
      rows.timezone = timezone;
      if (!top) rows.more = Boolean(next);
      if (!top || !next || fresh.at(-1).id <= top) break;
    }
    const oldest = fresh.at(-1)?.id ?? Infinity;
    rows.entries = [...fresh, ...rows.entries.filter(({ id }) => id < oldest)];
  }

  async function older(rows) {
    const { journal, next } = await page(rows.entries.at(-1).id);
    Object.assign(rows, { entries: [...rows.entries, ...journal], more: Boolean(next) });
  }

  /** One at a time, and what was asked under other filters is dropped. */
  function load(part) {
    const rows = shown;
    queue = queue.then(async () => {
      if (rows !== shown || signal.aborted) return;
      const error = await part(rows).catch((caught) => caught);
      if (rows === shown) draw(error);
    });
  }

  function draw(error) {
    const { entries, more, timezone } = shown;
    const heads = [t("Time"), t("About"), t("Action"), t("Details")];
    const isFiltered = Object.values(filters).some(Boolean);
    const none = isFiltered ? t("No line matches.") : t("Nothing has happened yet.");
    patch(
      list,
      error && h("div", null, problem(error), button(t("Try again"), () => load(newer))),
      timezone && h("p.muted.small.clock", null, t("Times are in {timezone}.", { timezone })),
      entries.length
        ? table(heads, entries.map(journalRow), "stacked journal")
        : !error && h("p.muted", null, none),
      more && h("div", null, button(t("Show more"), () => load(older))),
    );
  }

  function filter(values) {
    [filters, shown] = [values, { entries: [], more: false, timezone: null }];
    history.replaceState(history.state, "", `#/alarms${queryOf(filters)}`);
    load(newer);
  }

  watch(() => {
    const now = JSON.stringify([
      live.failed,
      !document.hidden && Math.floor(Date.now() / POLL_MS),
      live.alarms.map(({ id, state, changed_at: at, comment }) => [id, state, at, comment]),
    ]);
    if (now !== seen && !live.failed) load(newer);
    seen = now;
  }, signal);
  const title = h("h2", null, t("Journal"));
  return h("section.card.stack", null, title, filterForm(filters, filter), list);
}
