// What fixes the size of a zone's leak: bills, a survey, or its metered buildings.
import { get, post, request, zonePath } from "../api.js";
import {
  button,
  card,
  dateInput,
  decimalInput,
  decimalOf,
  dialog,
  field,
  select,
  tag,
} from "../controls.js";
import { addDays } from "../days.js";
import { h, put } from "../dom.js";
import { whyReadOnly } from "../session.js";
import { day, number, percent, said, t } from "../words.js";
import { recordItem, removeButton, uncalibratedNotice as plainNotice } from "./records.js";

const UPLOAD_MS = 400000;
const recorded = () => dispatchEvent(new Event("recorded")); // the zone's screen then reloads
const period = ({ from, to }) => `${day(from)} – ${day(to)}`;

export const uncalibratedNotice = (calibrate, name) => plainNotice(calibrate, billsButton(name));

function reference(found) {
  const values = { k: number(found.k_reference, 3), doubt: number(found.doubt, 3) };
  return found.upper_bound
    ? t("The reference is at most {k}.", values)
    : t("The reference is {k} ± {doubt}.", values);
}

export function calibrateDialog(name, last) {
  const date = (key, value) => dateInput({ name: key, value });
  const place = h("div.stack");
  const content = h(
    "div.stack",
    { oninput: () => put(place) }, // what was found is of the figures before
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
  );
  const find = async (values, result) => {
    const asked = { ...values, leak_m3h: decimalOf(values.leak_m3h) || null };
    const found = await get(zonePath(name, "calibration"), asked);
    const save = async ({ target }) => {
      target.disabled = true;
      try {
        await post(zonePath(name, "calibrations"), asked);
        recorded();
        target.closest("dialog").close();
      } catch (error) {
        put(place, h("p.notice.problem", { role: "alert" }, error.message));
      }
    };
    put(
      place,
      h("p", null, h("b", null, reference(found))),
      h(
        "ul.muted.small",
        null,
        found.explanation.map((line, i) => h("li", null, said(line, found.explanation_codes[i]))),
      ),
      whyReadOnly()
        ? h("p.muted", null, whyReadOnly())
        : h("div.row", null, button(t("Save the calibration"), save, { class: "primary" })),
      h("p.muted.small", null, t("To keep it in the configuration instead:")),
      h("pre.copy", { tabindex: 0 }, found.toml),
    );
    put(result, place);
    place.scrollIntoView();
    return true;
  };
  dialog(`${t("Calibrate")}: ${name}`, content, t("Find the reference"), find);
}

const billsButton = (name) => !whyReadOnly() && button(t("Import bills"), () => billsDialog(name));

/** The control that settles what a file leaves open. */
function question(option) {
  const choices = {
    date_order: [
      t("In 01/02/2024, the first number is"),
      ["dmy", t("the day")],
      ["mdy", t("the month")],
    ],
    decimal: [t("The decimal mark is"), ["point", t("a point: 1.5")], ["comma", t("a comma: 1,5")]],
    encoding: [t("The file's language is"), ["cp1251", "Русский"], ["cp1252", "Latin"]],
  }[option];
  if (!choices) return null;
  const [label, ...options] = choices;
  return field(label, select({ name: option, required: true }, [["", ""], ...options], ""));
}

/** A file that names no zone is taken for this one. */
function billsDialog(zone) {
  const questions = h("div.stack");
  const content = [
    h(
      "p.muted",
      null,
      t(
        "An export from the billing system, as CSV or Excel: volumes by zone or by customer, for months, quarters or reading dates. Every zone in it is calibrated.",
      ),
    ),
    field(
      t("File"),
      h("input", { type: "file", name: "file", required: true, onchange: () => put(questions) }),
    ),
    questions,
  ];
  dialog(t("Import bills"), content, t("Import"), async ({ file, ...answers }, result) => {
    const query = { name: file.name, zone, ...answers };
    let done;
    try {
      const options = { method: "POST", query, body: file, waitMs: UPLOAD_MS };
      done = await (await request("files/bills", options)).json();
    } catch (error) {
      const asked = !(error.option in answers) && question(error.option);
      if (!asked) throw error;
      questions.append(asked);
      put(result, h("p.notice", null, t("The file can be read in two ways. Choose one above.")));
      return true;
    }
    recorded();
    const counts = t("New bills: {fresh}. Corrected: {corrected}. Already stored: {unchanged}.", {
      fresh: number(done.new, 0),
      corrected: number(done.corrected, 0),
      unchanged: number(done.unchanged, 0),
    });
    put(
      result,
      h("p", { role: "status" }, h("b", null, counts)),
      done.notes.map((note, i) => h("p.notice", null, said(note, done.note_codes[i]))),
    );
    return true;
  });
}

export async function loadCalibration(name) {
  const parts = await Promise.all(["bills", "calibrations"].map((it) => get(zonePath(name, it))));
  return Object.assign({}, ...parts);
}

export function calibrationCard(name, { bills, calibrations }) {
  const remove = (kind, id) => id && removeButton(t("Remove"), zonePath(name, `${kind}/${id}`), recorded);
  const saved = (one) =>
    recordItem(
      reference(one),
      one.survey
        ? t("A survey of {days}: {n} m³/h", { days: period(one.survey), n: number(one.survey.leak_m3h) })
        : t("since {time}", { time: day(one.valid_from) }),
      one.author,
      remove("calibrations", one.id),
    );
  const bill = (one) => {
    const share = one.supplied_m3 > 0 ? (100 * one.volume_m3) / one.supplied_m3 : null;
    return recordItem(
      [
        `${period(one)}: ${number(one.volume_m3, 0)}\u00a0${t("m³")} `,
        share > 100 && tag(t("above the supply"), "stale"),
      ],
      share != null && t("{share} of the supply", { share: percent(share) }),
      one.author,
      remove("bills", one.id),
    );
  };
  const items = [...calibrations.map(saved).reverse(), ...bills.map(bill).reverse()];
  return card(
    null,
    h("div.heading", null, h("h2", null, t("Bills and calibrations")), billsButton(name)),
    items.length
      ? h("ul.items.long", null, items)
      : h("p.muted", null, t("Billed volumes give the size of the leak without a survey.")),
  );
}
