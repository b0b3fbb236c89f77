// What a lower head would save, and what past changes of head did.
import { get, zonePath } from "../api.js";
import { decimalInput, decimalOf, field, figure, problem, table, tag, waiting } from "../controls.js";
import { h, put } from "../dom.js";
import { bounds, day, estimate, exact, number, said, t, UNKNOWN } from "../words.js";

const value = (it) => (it ? estimate(it.value, (it.high - it.low) / 2) : UNKNOWN);
const range = (it) => it && t("{low} to {high}", bounds(it.low, it.high));
const amount = (name, it, unit, ...notes) =>
  it && figure(name, [h("span.big", null, value(it)), unit && ` ${unit}`], range(it), ...notes);

function basis({ exponent_basis: kind, exponent_date: date }) {
  const text = {
    step_test: t("from the step test"),
    change: t("from the change of head"),
  }[kind];
  return text ? [text, date && ` · ${day(date)}`] : tag(t("not measured"), "doubt");
}

function changeRow(change) {
  const cell = (it) => h("td.number", null, value(it), h("div.muted.small", null, range(it)));
  const verdict = {
    as_expected: t("As expected"),
    less: t("Less than expected"),
    more: t("More than expected"),
    unclear: t("Cannot be told"),
  }[change.verdict];
  const heads = [change.head_before_m, change.head_after_m];
  return h(
    "tr",
    null,
    h("td", null, day(change.date)),
    h("td.number", null, heads[0] == null ? UNKNOWN : heads.map((m) => number(m, 1)).join(" → ")),
    [change.expected_m3, change.saved_m3, change.exponent].map(cell),
    h(
      "td",
      null,
      verdict,
      change.reason && h("div.muted.small", null, said(change.reason, change.reason_code)),
    ),
  );
}

function answer(found) {
  const figures = [t("Head, m"), t("Expected, m³/day"), t("Saved, m³/day"), t("Leak exponent")];
  return [
    h(
      "dl.figures",
      null,
      amount(t("{n} m less would save", { n: exact(found.lower_m) }), found.saving_m3, t("m³/day")),
      amount(t("Worth a year"), found.yearly_saving_cost, found.currency),
      (found.saving_m3 || found.exponent_basis !== "typical") &&
        amount(t("Leak exponent"), found.exponent, null, basis(found)),
      found.head_m != null &&
        figure(t("Mean head, m"), h("span.big", null, number(found.head_m, 1)), day(found.date)),
    ),
    found.notes.length > 0 &&
      h(
        "p.notice.doubt",
        null,
        found.notes.map((note, i) => said(note, found.note_codes[i])).join(" "),
      ),
    found.changes.length > 0 &&
      table(
        [t("Change of head"), ...figures.map((name) => [name, "number"]), t("The saving was")],
        found.changes.map(changeRow).reverse(),
      ),
  ];
}

/** `{ node, load }`. */
export function pressureCard(name) {
  const body = h("div.stack", { "aria-live": "polite" }, waiting());
  let [asked, turn] = [{}, 0];
  async function load() {
    const mine = ++turn;
    const shown = await get(zonePath(name, "pressure"), asked).then(answer, problem);
    if (mine === turn) put(body, shown);
  }
  const onsubmit = (event) => {
    event.preventDefault();
    const typed = Object.fromEntries(new FormData(event.target));
    asked = {
      lower_m: decimalOf(typed.lower_m),
      test_night: typed.test_night,
      step: typed.steps.replace(/\s*:\s*/g, ":").split(/,?[\s;]+/),
      night_use_m3h: decimalOf(typed.night_use_m3h),
    };
    put(body, waiting());
    load();
  };
  const form = h(
    "form.stack",
    { onsubmit },
    h(
      "div.fields",
      null,
      field(t("Lower the head by, m"), decimalInput({ name: "lower_m", value: "10" })),
      field(t("Night of a step test"), h("input", { type: "date", name: "test_night" })),
      field(
        t("Or its steps, as m:m³/h"),
        h("input", { name: "steps", placeholder: "52:31  44:27  36:23", autocomplete: "off" }),
      ),
      field(t("Night use if known, m³/h"), decimalInput({ name: "night_use_m3h" })),
    ),
    h("div.row", null, h("button", null, t("Work out the saving"))),
  );
  const more = h("details", null, h("summary", null, t("Another reduction, or a step test")), form);
  return { node: h("section.card.stack", null, h("h2", null, t("Pressure")), body, more), load };
}
