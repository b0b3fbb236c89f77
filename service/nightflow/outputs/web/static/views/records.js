// What a person tells the method about a zone: a period to leave out, or a meter exchange.
import { get, post, request, zonePath } from "../api.js";
import {
  attempt,
  button,
  card,
  dateInput,
  decimalInput,
  decimalOf,
  dialog,
  field,
  select,
  zoneLink,
} from "../controls.js";
import { addDays } from "../days.js";
import { h, put } from "../dom.js";
import { live } from "../live.js";
import { whyReadOnly } from "../session.js";
import { exact, moment, t } from "../words.js";
import { isShown, worstOf } from "./marks.js";

export function uncalibratedNotice(calibrate, ...others) {
  const text = t(
    "The reference is not measured for this zone, so the size of the leak may be far off. Its changes are more reliable.",
  );
  return h(
    "div.notice.doubt.offer",
    null,
    h("p", null, h("b", null, `${t("Uncalibrated")}. `), text),
    h("div.row", null, others, button(t("Calibrate"), calibrate)),
  );
}

/** With no `zone`, the user chooses one, and that of the gravest alarm is offered. */
export function excludeDialog(zone, date, done) {
  const zones = zone
    ? [zone]
    : [...live.zones.values()].sort(
        (a, b) => a.archive - b.archive || a.zone.localeCompare(b.zone),
      );
  const alarmed = worstOf(live.alarms.filter((alarm) => isShown(alarm) && alarm.zone))?.zone;
  const chosen = zones.find((one) => one.zone === alarmed) ?? zones[0];
  date ??= chosen.date ?? new Date().toISOString().slice(0, 10);
  const time = (name, value) => dateInput({ name, value });
  const content = [
    h(
      "p.muted",
      null,
      t("Leave flushing, a fire or a test out of the estimates. The days are worked out again."),
    ),
    field(
      t("Zone"),
      select(
        { name: "zone" },
        zones.map((one) => [one.zone, `${one.zone} (${one.timezone})`]),
        chosen.zone,
      ),
    ),
    h(
      "div.fields",
      null,
      field(t("From"), time("from", `${date}T00:00`)),
      field(t("To"), time("to", `${addDays(date, 1)}T00:00`)),
    ),
    h("p.muted.small", null, t("Times are on the zone's own clock.")),
    field(t("Reason"), h("input", { name: "reason", maxlength: 2000, required: true })),
  ];
  dialog(t("Exclude a period"), content, t("Exclude"), async ({ zone: name, ...period }) => {
    await post(zonePath(name, "exclusions"), period);
    if (done) done();
    else location.hash = zoneLink(name); // where the period is listed
  });
}

const QUIET_MS = 700;
let removedAt = -Infinity;

/** The list closes up after a removal, so a double click's second half would hit the next row. */
export function removeButton(text, path, done) {
  const remove = (event) => {
    if (event.detail > 1 || performance.now() - removedAt < QUIET_MS) return;
    removedAt = performance.now();
    attempt(async () => {
      try {
        await request(path, { method: "DELETE" });
      } catch (error) {
        if (error.status !== 404) throw error; // someone else was first
      }
      done();
    });
  };
  return !whyReadOnly() && button(text, remove);
}

/** A line of a list of records. One from the configuration has no author, and no `action`. */
export const recordItem = (title, detail, author, action) =>
  h(
    "li.offer",
    null,
    h(
      "div",
      null,
      h("p", null, title),
      h("p.muted.small", null, detail, detail && " · ", author ?? t("from the configuration")),
    ),
    action,
  );

export function exclusionCard(name, exclusions, done) {
  const item = ({ id, from, to, reason, author }) =>
    recordItem(
      `${moment(from)} – ${moment(to)}`,
      reason,
      author,
      id && removeButton(t("Include again"), zonePath(name, `exclusions/${id}`), done),
    );
  return (
    exclusions.length > 0 &&
    card(t("Excluded periods"), h("ul.items.long", null, exclusions.map(item)))
  );
}

/** Lists a counter's exchanges, and records one. */
export function exchangeDialog(channel, timezone) {
  const path = `channels/${encodeURIComponent(channel)}/exchanges`;
  const list = h("div");
  const count = (m3) => (m3 == null ? "?" : `${exact(m3)} ${t("m³")}`);
  const item = (one) =>
    recordItem(
      moment(one.time),
      `${count(one.old_final_m3)} → ${count(one.new_start_m3)}`,
      one.author,
      one.id && removeButton(t("Remove"), `${path}/${one.id}`, load),
    );
  async function load() {
    const { exchanges } = await get(path);
    put(list, exchanges.length > 0 && h("ul.items.long", null, exchanges.map(item)));
  }
  const now = new Date().toLocaleString("sv", { timeZone: timezone }).slice(0, 16).replace(" ", "T");
  const units = [
    ["m3", t("m³")],
    ["L", t("L")],
  ];
  const form = [
    h(
      "p.muted",
      { tabindex: -1, autofocus: true },
      t("With both meters' readings, the water that passed during the exchange is counted too."),
    ),
    field(t("When"), dateInput({ name: "time", value: now }), timezone),
    h(
      "div.fields",
      null,
      field(t("Old meter's last reading"), decimalInput({ name: "old_final" })),
      field(t("New meter's first reading"), decimalInput({ name: "new_start" })),
      field(t("Unit on the display"), select({ name: "unit" }, units, "m3")),
    ),
  ];
  const submit = async ({ time, unit, old_final: last, new_start: first }) => {
    const counts = { old_final: decimalOf(last) || null, new_start: decimalOf(first) || null };
    await post(path, { time, unit, ...counts });
  };
  attempt(async () => {
    await load();
    const title = `${t("Meter exchange")}: ${channel}`;
    if (whyReadOnly()) dialog(title, [list, h("p.muted", null, whyReadOnly())]);
    else dialog(title, [list, form], t("Record"), submit);
  });
}
