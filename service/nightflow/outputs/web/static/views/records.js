// What a person tells the method about a zone: a period to leave out, or a survey.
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
import { day, moment, number, said, t } from "../words.js";
import { isShown, worstOf } from "./marks.js";

export function uncalibratedNotice(calibrate) {
  const text = t(
    "The reference is not measured for this zone, so the size of the leak may be far off. Its changes are more reliable.",
  );
  return h(
    "div.notice.doubt.offer",
    null,
    h("p", null, h("b", null, `${t("Uncalibrated")}. `), text),
    button(t("Calibrate"), calibrate),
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

export function exclusionCard(name, exclusions, done) {
  const restore = (id) =>
    attempt(() => request(zonePath(name, `exclusions/${id}`), { method: "DELETE" }).then(done));
  const item = ({ id, from, to, reason, author }) =>
    h(
      "li.offer",
      null,
      h(
        "div",
        null,
        h("p", null, `${moment(from)} – ${moment(to)}`),
        h("p.muted.small", null, reason, reason && " · ", author ?? t("from the configuration")),
      ),
      id && !whyReadOnly() && button(t("Include again"), () => restore(id)),
    );
  return (
    exclusions.length > 0 &&
    card(t("Excluded periods"), h("ul.items.long", null, exclusions.map(item)))
  );
}

function calibrationResult(found) {
  const values = { k: number(found.k_reference, 3), doubt: number(found.doubt, 3) };
  const key = /^[\w-]+$/.test(found.zone) ? found.zone : JSON.stringify(found.zone);
  return [
    h(
      "p",
      null,
      h(
        "b",
        null,
        found.upper_bound
          ? t("The reference is at most {k}.", values)
          : t("The reference is {k} ± {doubt}.", values),
      ),
    ),
    h(
      "ul.muted.small",
      null,
      found.explanation.map((line, i) => h("li", null, said(line, found.explanation_codes[i]))),
    ),
    h(
      "p",
      null,
      t(
        "Put this under {table} in the configuration and restart the service. It holds from {day}.",
        { table: `[zones.${key}]`, day: day(found.valid_from) },
      ),
    ),
    h("pre.copy", { tabindex: 0 }, found.toml),
  ];
}

export function calibrateDialog(name, last) {
  const date = (key, value) => dateInput({ name: key, value });
  const content = [
    h(
      "p.muted",
      { tabindex: -1, autofocus: true }, // a focused date would show in the browser's own order
      t(
        "Choose days whose leak is known from other work, such as a step test, or the weeks after every leak was repaired. Two whole weeks are best.",
      ),
    ),
    h(
      "div.fields",
      null,
      field(t("From"), date("from", addDays(last, -13))),
      field(t("To"), date("to", last)),
    ),
    field(
      t("Leak in those days, m³/h"),
      decimalInput({ name: "leak_m3h" }),
      t(
        "If it is not known, leave it empty: the zone's metered buildings are used, or an upper bound is found.",
      ),
    ),
  ];
  dialog(`${t("Calibrate")}: ${name}`, content, t("Find the reference"), async (values, result) => {
    put(
      result,
      calibrationResult(
        await get(zonePath(name, "calibration"), {
          ...values,
          leak_m3h: decimalOf(values.leak_m3h),
        }),
      ),
    );
    result.scrollIntoView();
    return true;
  });
}
