// Leaks: the list of all, one leak, and a zone's own.
import { get, queryOf } from "../api.js";
import { button, figure, problem, select, tag, waiting, zoneLink } from "../controls.js";
import { h, patch } from "../dom.js";
import { live, watch } from "../live.js";
import { whyReadOnly } from "../session.js";
import { bounds, day, estimate, moment, number, t, tn } from "../words.js";
import {
  assignDialog,
  causeNames,
  dismissDialog,
  openDialog,
  repairDialog,
  repairLogDialog,
  undoDialog,
} from "./leaksteps.js";

const PAGE_LEAKS = 20;
const MOST_LEAKS = 1000;
const POLL_MS = 4000; // another operator's step changes no zone's figures

export const money = (value) => `${estimate(value)} ${live.currency}`.trim();

export function daysText(from, to) {
  const n = Math.floor((Date.parse(to) - Date.parse(from)) / 86400000);
  return n < 1 ? t("under a day") : tn("{n} day", "{n} days", { n });
}

/** When the excess will have cost as much as a search. */
export function searchText({ search_pays_in_days: days }) {
  if (days == null || days > 365) return null;
  if (!days) return t("a search pays now");
  return tn("a search pays in {n} day", "a search pays in {n} days", { n: Math.ceil(days) });
}

export function recoverableFigure(zone) {
  const values = { n: number(zone.target_night_flow_m3h) };
  const level = zone.target_is_set
    ? t("Target at night: {n} m³/h", values)
    : t("Best level at night: {n} m³/h", values);
  return figure(
    t("Recoverable"),
    [h("span.big", null, estimate(zone.recoverable_m3)), ` ${t("m³/day")}`],
    zone.target_night_flow_m3h == null ? t("It needs a week of nights.") : level,
    searchText(zone),
  );
}

const stateNames = () => ({
  open: t("open"),
  repaired: t("repair recorded"),
  verified: t("repair verified"),
  ended: t("ended by itself"),
  dismissed: t("dismissed"),
});

function verdictNotice(leak) {
  if (!leak.verdict || leak.state === "dismissed") return null;
  const { change_low_m3h: low, change_high_m3h: high } = leak.history.findLast((e) => e.verdict);
  const change = low != null && t("It changed by {low} to {high} m³/h.", bounds(low, high));
  const left = leak.remaining_m3h > 0 && !leak.ended_at;
  const words = {
    waiting: t("Waiting for the flow's verdict, which takes up to a week of readings."),
    unchanged: [h("b", null, t("The flow has not fallen since the repair.")), " ", change],
    unclear: [t("The flow does not show whether the repair worked."), " ", change],
    saved: left && [
      h("b", null, t("Part of it still leaks.")),
      " ",
      t("90% interval: {low} to {high}", bounds(leak.remaining_low_m3h, leak.remaining_high_m3h)),
      ` ${t("m³/h")}.`,
    ],
  }[leak.verdict];
  return words && h("p.notice", { "data-verdict": leak.verdict }, words);
}

function figures(leak) {
  const value = (text, unit) => [h("b", null, text), unit && ` ${unit}`];
  const runs = leak.size_m3h !== 0;
  const [low, high] = [leak.saved_low_m3h, leak.saved_high_m3h];
  return h(
    "dl.figures",
    null,
    figure(
      t("Began"),
      value(day(leak.started_at)),
      leak.lost_m3 != null && daysText(leak.started_at, leak.until),
    ),
    figure(
      runs ? t("Size now") : t("Size at its largest"),
      value(estimate(runs ? leak.size_m3h : leak.peak_m3h), t("m³/h")),
    ),
    leak.state !== "dismissed" &&
      figure(
        runs ? t("Lost so far") : t("Lost in all"),
        value(estimate(leak.lost_m3), t("m³")),
        leak.lost_cost != null && money(leak.lost_cost),
      ),
    leak.saved_m3h != null &&
      figure(
        t("Saved"),
        value(estimate(leak.saved_m3h, (high - low) / 2), t("m³/h")),
        t("90% interval: {low} to {high}", bounds(low, high)),
        leak.saved_cost != null && t("{cost} a day", { cost: money(leak.saved_cost) }),
      ),
  );
}

function entryText(leak, { action, assignee, cause }) {
  return {
    detected: leak.origin === "burst" ? t("Found as a burst") : t("Found as a rise"),
    opened: t("Opened by hand"),
    assigned: assignee ? t("Assigned to {name}", { name: assignee }) : t("Assigned to nobody"),
    repaired: t("Repaired"),
    dismissed: t("Dismissed: {cause}", { cause: causeNames()[cause] }),
    ended: t("Gone from the flow"),
  }[action];
}

function history(leak, view) {
  const line = (entry) => {
    const text = entryText(leak, entry);
    const isDated = entry.action === "repaired" && entry.time.includes("T00:00:00");
    const when = isDated ? day(entry.time) : moment(entry.time);
    const undo = () => undoDialog(leak, entry, `${when}: ${text}`, view.reload);
    return h(
      "li.offer",
      { "data-key": entry.step ?? entry.action },
      h(
        "div",
        null,
        h("span.muted", null, when, entry.author && ` · ${entry.author}`),
        " ",
        text,
        entry.comment && h("div.said", null, entry.comment),
      ),
      entry.step && !whyReadOnly() && button(t("Undo"), undo, { class: "quiet" }),
    );
  };
  const isOpen = view.opened.has(leak.id);
  const ontoggle = ({ target }) => view.opened[target.open ? "add" : "delete"](leak.id);
  return h(
    "details",
    { open: isOpen, ontoggle },
    h("summary", null, t("History"), ` (${leak.history.length})`),
    h("ul.items.small", null, leak.history.map(line)),
  );
}

function actions(leak, { reload, crews }) {
  if (whyReadOnly() || leak.state === "dismissed") return null;
  const runs = leak.size_m3h !== 0;
  return h(
    "div.row",
    null,
    runs && button(t("Assign"), () => assignDialog(leak, crews(), reload)),
    (runs || !leak.verdict) && button(t("Record a repair"), () => repairDialog(leak, reload)),
    leak.saved_m3h == null && button(t("Dismiss"), () => dismissDialog(leak, reload)),
  );
}

function leakItem(leak, view) {
  const needsWork = leak.size_m3h !== 0 && leak.verdict !== "waiting";
  return h(
    "li.leak-item.stack",
    { "data-key": leak.id, "data-state": leak.state },
    h(
      "div.offer",
      null,
      h(
        "div.row",
        null,
        !view.inZone && h("b", null, h("a", { href: zoneLink(leak.zone) }, leak.zone)),
        tag(stateNames()[leak.state], needsWork && "work"),
        leak.cause && h("span", null, causeNames()[leak.cause]),
        leak.assignee && h("span.assignee", null, t("Assigned to {name}", { name: leak.assignee })),
        h("a.muted.small.whole", { href: `#/leaks/${encodeURIComponent(leak.id)}` }, leak.id),
      ),
      actions(leak, view),
    ),
    figures(leak),
    verdictNotice(leak),
    history(leak, view),
  );
}

/** A list that keeps itself fresh. `load(limit)` gives `{ leaks, next }`. */
function leakList(load, empty, signal, { rows = PAGE_LEAKS, ...options } = {}) {
  const node = h("div.stack", null, waiting());
  let [page, asked] = [null, 0];
  const crews = () => [...new Set(page.leaks.map((leak) => leak.assignee).filter(Boolean))];
  const view = { opened: new Set(), reload, crews, ...options };
  const more = () => {
    rows = Math.min(rows + 5 * PAGE_LEAKS, MOST_LEAKS);
    reload();
  };
  async function reload() {
    const mine = ++asked;
    try {
      const fresh = await load(rows);
      if (mine === asked) page = fresh;
    } catch (error) {
      // The frame says when the service is lost, and what was shown stays.
      if (mine === asked && (!page || error.status === 404)) patch(node, problem(error));
      return;
    }
    if (!page) return;
    const items = page.leaks.map((leak) => leakItem(leak, view));
    patch(
      node,
      items.length ? h("ul.items", null, items) : h("p.muted", null, empty),
      page.next && rows < MOST_LEAKS && h("div", null, button(t("Show more"), more)),
    );
  }
  const timer = setInterval(() => document.hidden || live.failed || reload(), POLL_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
  reload();
  return { node, reload };
}

/** For a zone's screen. */
export function zoneLeaks(name, signal) {
  const load = (limit) => get("leaks", { zone: name, limit });
  const list = leakList(load, t("No leak has been found or opened."), signal, {
    rows: 3,
    inZone: true,
  });
  const recoverable = h("dl.figures");
  watch(() => {
    const zone = live.zones.get(name);
    if (!zone) return;
    const lost = zone.excess_since && zone.recoverable_m3 > 0;
    patch(
      recoverable,
      recoverableFigure(zone),
      lost &&
        figure(
          t("Lost since {day}", { day: day(zone.excess_since) }),
          [h("span.big", null, estimate(zone.excess_lost_m3)), ` ${t("m³")}`],
          zone.excess_lost_cost != null && money(zone.excess_lost_cost),
        ),
    );
  }, signal);
  return h(
    "section.card.stack.leaks",
    null,
    h(
      "div.heading",
      null,
      h("h2", null, t("Leaks")),
      !whyReadOnly() && button(t("Open a leak"), () => openDialog(name, list.reload)),
    ),
    recoverable,
    list.node,
  );
}

function oneLeak(id, signal) {
  const load = async () => ({ leaks: [await get(`leaks/${encodeURIComponent(id)}`)] });
  return h(
    "div.stack",
    null,
    h(
      "div.heading",
      null,
      h("h1", null, t("Leak {id}", { id })),
      h("a", { href: "#/leaks" }, t("All leaks")),
    ),
    h("section.card.leaks", null, leakList(load, "", signal, { opened: new Set([id]) }).node),
  );
}

/** With those that a verified repair has stopped only in part, which so have no end. */
async function unfinished(limit) {
  const [open, partly] = await Promise.all([
    get("leaks", { state: ["open", "repaired"], limit }),
    get("leaks", { state: "verified", from: "2199-01-01", limit }),
  ]);
  const leaks = [...open.leaks, ...partly.leaks];
  leaks.sort((a, b) => Date.parse(b.started_at) - Date.parse(a.started_at));
  return { leaks, next: open.next ?? partly.next };
}

export function leaksScreen({ name, query, signal }) {
  if (name) return oneLeak(name, signal);
  const choices = [
    ["", t("unfinished")],
    ...Object.entries(stateNames()),
    ["all", t("all")],
  ];
  let state = choices.some(([key]) => key === query.get("state")) ? query.get("state") : "";
  const load = (limit) =>
    state ? get("leaks", { state: state === "all" ? null : state, limit }) : unfinished(limit);
  const list = leakList(load, t("There are no such leaks."), signal);
  const onchange = (event) => {
    state = event.target.value;
    window.history.replaceState(null, "", `#/leaks${queryOf({ state })}`);
    list.reload();
  };
  return h(
    "div.stack",
    null,
    h(
      "div.heading",
      null,
      h(
        "div.row",
        null,
        h("h1", null, t("Leaks")),
        select({ onchange, "aria-label": t("State") }, choices, state),
      ),
      !whyReadOnly() &&
        h(
          "div.row",
          null,
          button(t("Open a leak"), () => openDialog(null, list.reload)),
          button(t("Import a repair log"), () => repairLogDialog(list.reload)),
        ),
    ),
    h("section.card.leaks", null, list.node),
  );
}
