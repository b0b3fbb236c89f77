// What was guessed about a file, for the user to confirm or correct.
import { decimalInput, decimalOf, field, select, table } from "../controls.js";
import { h } from "../dom.js";
import { day, exact, moment, number, said, t } from "../words.js";

const MOST_ZONES = 20;
const UNITS = [
  "m3/h",
  "L/s",
  "L/min",
  "L/h",
  "m3/d",
  "m3/s",
  "ML/d",
  "gpm",
  "m3",
  "L",
  "gal",
  "ft3",
];
// A change to one of these gives other columns or times, so the file is looked at again.
const READING = [
  "sheet",
  "time_column",
  "meter_column",
  "value_column",
  "date_order",
  "decimal",
  "encoding",
];

const isMeter = (column) =>
  column.readings > 0 && !["pressure", "level", "other"].includes(column.kind);

export function firstAnswers(preview, answers) {
  const zone = preview.columns
    .filter(isMeter)
    .slice(0, MOST_ZONES)
    .map((column) => column.header);
  const own = preview.needs.includes("timezone")
    ? Intl.DateTimeFormat().resolvedOptions().timeZone
    : null;
  return { ...answers, zone, timezone: answers.timezone || own };
}

function kindName(kind) {
  const names = {
    flow: t("a flow"),
    counter: t("a running total"),
    volume: t("the volume of each row"),
    pressure: t("pressure, not a zone"),
    level: t("a level, not a zone"),
    other: t("not water"),
  };
  return names[kind] ?? "?";
}

function columnRow(column, chosen) {
  const box = h("input", {
    type: "checkbox",
    name: "zone",
    value: column.header,
    checked: chosen.includes(column.header),
    disabled: !isMeter(column),
  });
  return h(
    "tr",
    { class: !isMeter(column) && "muted" },
    h("th", { scope: "row" }, h("label.check", null, box, column.header)),
    h("td", { "data-name": t("Unit") }, column.unit ?? "?"),
    h("td", { "data-name": t("Values are") }, kindName(column.kind)),
    h("td.number", { "data-name": t("Readings") }, number(column.readings, 0)),
    h("td", { "data-name": t("Period") }, `${moment(column.first)} – ${day(column.last)}`),
    h(
      "td.muted",
      { "data-name": t("First values") },
      column.sample
        .slice(0, 3)
        .map((value) => exact(value))
        .join(" · "),
    ),
  );
}

function controls({ preview, answers }, needs) {
  const guess = preview?.guess ?? {};
  const common = (name) => ({
    name,
    required: needs.includes(name),
    class: needs.includes(name) && !answers[name] && "needed",
  });
  const text = (name, placeholder, more) =>
    h("input", { ...common(name), value: answers[name], placeholder, maxlength: 300, ...more });
  const choice = (name, options) =>
    select(
      common(name),
      [["", needs.includes(name) ? t("Choose…") : t("As in the file")], ...options],
      answers[name] ?? "",
    );
  const timezoneHint = needs.includes("timezone")
    ? t("The file does not say. Check it: it decides when the night is.")
    : null;
  return {
    timezone: field(
      t("Time zone"),
      text("timezone", preview?.timezone ?? t("As in the file"), { list: "timezones" }),
      timezoneHint,
    ),
    unit: field(
      t("Unit"),
      choice(
        "unit",
        UNITS.map((unit) => [unit, unit]),
      ),
      t("For columns that name none."),
    ),
    kind: field(
      t("Values are"),
      choice(
        "kind",
        ["flow", "counter", "volume"].map((kind) => [kind, kindName(kind)]),
      ),
    ),
    k_reference: field(
      t("Reference K"),
      decimalInput({ name: "k_reference", value: answers.k_reference, placeholder: number(0.31) }),
      t("K without leaks, if you know it."),
    ),
    date_order: field(
      t("Order of dates"),
      choice("date_order", [
        ["dmy", t("day, month, year")],
        ["mdy", t("month, day, year")],
        ["ymd", t("year, month, day")],
      ]),
    ),
    decimal: field(
      t("Decimal mark"),
      choice("decimal", [
        ["point", t("point: 1.5")],
        ["comma", t("comma: 1,5")],
      ]),
    ),
    stamps: field(
      t("A row's time marks"),
      choice("stamps", [
        ["start", t("the start of its interval")],
        ["end", t("the end of its interval")],
      ]),
    ),
    sheet: field(t("Sheet"), text("sheet", guess.sheet)),
    time_column: field(t("Column of times"), text("time_column", guess.time_column)),
    meter_column: field(t("Column of meter names"), text("meter_column", guess.meter_column)),
    value_column: field(t("Column of values"), text("value_column")),
    encoding: field(t("Encoding"), text("encoding", guess.encoding)),
    skip_bad_rows: h(
      "label.check",
      null,
      h("input", {
        name: "skip_bad_rows",
        type: "checkbox",
        value: "true",
        checked: Boolean(answers.skip_bad_rows),
      }),
      t("Leave out rows that cannot be read"),
    ),
  };
}

export function fileForm(trial, { look, analyse }) {
  const { preview, answers, error } = trial;
  const needs = [...(preview?.needs ?? []), error?.option?.replace(/columns$/, "column")];
  const all = controls(trial, needs);
  const isShown = (name) =>
    needs.includes(name) ||
    answers[name] ||
    (preview && ["timezone", "unit", "kind", "k_reference"].includes(name));
  const group = (shown) =>
    h(
      "div.fields",
      null,
      Object.keys(all)
        .filter((name) => Boolean(isShown(name)) === shown)
        .map((name) => all[name]),
    );
  const read = () => {
    const values = new FormData(form);
    return {
      ...Object.fromEntries(values),
      zone: values.getAll("zone"),
      k_reference: decimalOf(values.get("k_reference")),
    };
  };
  const onsubmit = (event) => {
    event.preventDefault();
    const given = read();
    if (!preview) return look(given);
    const box = form.querySelector("[name=zone]:enabled");
    if (given.zone.length > 0 && given.zone.length <= MOST_ZONES) return analyse(given);
    box.setCustomValidity(t("Choose 1 to {n} columns.", { n: MOST_ZONES }));
    box.reportValidity();
    form.addEventListener("input", () => box.setCustomValidity(""), { once: true });
  };
  const onchange = ({ target }) =>
    preview && READING.includes(target.name) ? look(read()) : (trial.answers = read());
  const heads = [
    t("Column"),
    t("Unit"),
    t("Values are"),
    [t("Readings"), "number"],
    t("Period"),
    t("First values"),
  ];
  const usable = !preview || preview.columns.some(isMeter);
  const form = h(
    "form.card.stack",
    { onsubmit, onchange },
    preview && [
      h("h2", null, t("Is this right?")),
      h(
        "div.long",
        null,
        table(
          heads,
          preview.columns.slice(0, 500).map((column) => columnRow(column, answers.zone)),
          "stacked tight",
        ),
      ),
      preview.notes.length > 0 &&
        h(
          "ul.muted.small",
          null,
          preview.notes.map((note, i) => h("li", null, said(note, preview.note_codes[i]))),
        ),
      !usable && h("p.notice", null, t("No column holds flows or meter readings.")),
    ],
    group(true),
    h(
      "datalist",
      { id: "timezones" },
      (Intl.supportedValuesOf?.("timeZone") ?? []).map((value) => h("option", { value })),
    ),
    h("details", null, h("summary", null, t("More settings")), group(false)),
    h(
      "div.row",
      null,
      h("button.primary", { disabled: !usable }, preview ? t("Analyse") : t("Try again")),
    ),
  );
  return form;
}
