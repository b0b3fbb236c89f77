// What was guessed about a file, for the user to confirm, and its doubts as questions.
import { decimalInput, decimalOf, field, select, table } from "../controls.js";
import { h, put } from "../dom.js";
import { day, exact, moment, number, said, t } from "../words.js";

const MOST_ZONES = 100;
const MOST_ROWS = 500;
const FLOW_UNITS = ["m3/h", "L/s", "L/min", "L/h", "m3/d", "m3/s", "ML/d", "gpm"];
const VOLUME_UNITS = ["m3", "0.1 m3", "100 L", "10 L", "L", "dL", "gal", "ft3"];
const PRESSURE_UNITS = ["bar", "kPa", "MPa", "m", "psi", "atm", "kgf/cm2"];
const NO_PRESSURE = "\n"; // no header holds a line break
// A change to one of these gives other columns or times, so the file is looked at again.
const READING = [
  "sheet",
  "time_column",
  "meter_column",
  "value_column",
  "date_order",
  "date_language",
  "decimal",
  "encoding",
  "delimiter",
  "missing",
];

const isMeter = (column) =>
  column.readings > 0 && !["pressure", "level", "other"].includes(column.kind);
const canBeMeter = (column) => isMeter(column) || (column.readings > 0 && column.by_name);
const isTicked = ({ ticks }, column) => canBeMeter(column) && ticks[`:${column.header}`];
const ticked = (trial) => (trial.preview?.columns ?? []).filter((one) => isTicked(trial, one));

/** What a new look at the file adds to the trial. Whatever the user chose stays. */
export function withPreview({ answers, ticks, doubts }, preview) {
  const likely = preview.columns.filter((column) => isMeter(column) && !column.aside);
  const first = new Set(likely.slice(0, MOST_ZONES));
  const own = Intl.DateTimeFormat().resolvedOptions().timeZone;
  // A panel that is set to UTC says nothing of where the zone is.
  const offered = preview.needs.includes("timezone") && !/^(UTC|Etc\/)/.test(own) ? own : null;
  return {
    preview,
    answers: { ...answers, timezone: answers.timezone || offered },
    ticks: {
      ...Object.fromEntries(preview.columns.map((one) => [`:${one.header}`, first.has(one)])),
      ...ticks,
    },
    doubts: { ...doubts, ...preview.doubts },
  };
}

/** The query that analyses the ticked columns. */
export function queryFor(trial) {
  const zone = ticked(trial).map((column) => column.header);
  const pressure = zone
    .map((name) => [name, trial.pairs[`:${name}`]])
    .filter(([, column]) => column && column !== NO_PRESSURE && !zone.includes(column))
    .map((pair) => pair.join("="));
  return { ...trial.answers, zone, pressure };
}

export function noteList({ notes, note_codes: codes }) {
  const items = notes.map((note, i) => h("li", null, said(note, codes[i])));
  return items.length > 0 && h("ul.muted.small", null, items);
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

const checkbox = (label, attributes) =>
  h("label.check", null, h("input", { type: "checkbox", ...attributes }), label);

function columnRow(column, trial) {
  const box = checkbox(column.header, {
    name: "zone",
    value: column.header,
    checked: isTicked(trial, column),
    disabled: !canBeMeter(column),
  });
  const values = column.sample.slice(0, 3).map((value) => exact(value));
  const period = column.first ? `${moment(column.first)} – ${day(column.last)}` : "–";
  const kind = column.rises && column.kind !== "counter" ? t("only rising") : kindName(column.kind);
  return h(
    "tr",
    { class: !isMeter(column) && "muted" },
    h("th", { scope: "row" }, box),
    h("td", { "data-name": t("Unit") }, column.unit ?? "?"),
    h("td", { "data-name": t("Values are") }, kind),
    h("td.number", { "data-name": t("Readings") }, number(column.readings, 0)),
    h("td", { "data-name": t("Period") }, period),
    h("td.muted", { "data-name": t("First values") }, values.join(" · ")),
  );
}

function columnTable(trial) {
  const { columns } = trial.preview;
  const heads = [
    t("Column"),
    t("Unit"),
    t("Values are"),
    [t("Readings"), "number"],
    t("Period"),
    t("First values"),
  ];
  const rows = columns.slice(0, MOST_ROWS).map((column) => columnRow(column, trial));
  const meters = columns.filter(isMeter).length;
  const limits = [
    meters > MOST_ZONES &&
      t("The file has {count} meters, and the page takes {most} at a time. Untick some to tick others.", { count: meters, most: MOST_ZONES }),
    columns.length > MOST_ROWS &&
      t("Only the first {most} of {count} columns are listed.", { count: columns.length, most: MOST_ROWS }),
    !columns.some(canBeMeter) && t("No column holds flows or meter readings."),
  ];
  return [
    h("div.long", null, table(heads, rows, "stacked tight")),
    limits.map((text) => text && h("p.notice", null, text)),
  ];
}

/** Each setting that must be answered, with the reason. */
function questions(trial) {
  const { preview, answers, doubts, error } = trial;
  const asked = {};
  for (const [option, doubt] of Object.entries(doubts)) asked[option] = said(doubt.text, doubt.code);
  if (preview?.needs.includes("timezone")) {
    asked.timezone = preview.guess.has_offsets
      ? t("The file's times are in UTC. Which clock does the zone live by? It decides when the night is.")
      : t("The file does not say. Check it: it decides when the night is.");
  }
  const meters = ticked(trial);
  const isFlow = (column) => FLOW_UNITS.includes(column.unit ?? answers.unit) || column.kind === "flow";
  const rising = meters.some((column) => column.rises && isFlow(column));
  if (meters.some((column) => !column.unit)) asked.unit = t("For columns that name none.");
  else if (rising && answers.kind === "counter") asked.unit = t("The unit of the running total.");
  if (rising || (answers.kind && meters.some((column) => column.rises && !column.unit))) {
    asked.kind = t("The numbers only rise, as a meter's total does. A flow goes up and down.");
  } else if (meters.some((column) => column.unit && !column.kind)) {
    asked.kind = t("Does each row hold the total so far, or its own volume?");
  }
  const paired = meters.map((column) => trial.pairs[`:${column.header}`]);
  if (preview?.columns.some((column) => paired.includes(column.header) && !column.unit)) {
    asked.pressure_unit = t("For columns that name none.");
  }
  if (error?.option) asked[error.option.replace(/columns$/, "column")] ??= "";
  return asked;
}

function controls({ preview, answers, doubts }, asked) {
  const guess = preview?.guess ?? {};
  const common = (name) => ({
    name,
    required: name in asked,
    class: name in asked && !answers[name] && "needed",
  });
  const choice = (name, options) =>
    select(
      common(name),
      [["", name in asked ? t("Choose…") : t("As in the file")], ...options],
      answers[name] ?? "",
    );
  const plain = (name, values) => choice(name, values.map((value) => [value, value]));
  const text = (name, placeholder, more) =>
    doubts[name]?.choices.length > 0
      ? plain(name, doubts[name].choices)
      : h("input", { ...common(name), value: answers[name], placeholder, maxlength: 300, ...more });
  const flag = (name, label) =>
    checkbox(label, { name, value: "true", checked: Boolean(answers[name]) });
  const units = { flow: FLOW_UNITS, counter: VOLUME_UNITS, volume: VOLUME_UNITS }[answers.kind];
  const labelled = {
    timezone: [t("Time zone"), text("timezone", preview?.timezone ?? t("Region/City"), { list: "timezones" })],
    date_order: [
      t("Order of dates"),
      choice("date_order", [
        ["dmy", t("day, month, year")],
        ["mdy", t("month, day, year")],
        ["ymd", t("year, month, day")],
      ]),
    ],
    decimal: [
      t("Decimal mark"),
      choice("decimal", [
        ["point", t("point: 1.5")],
        ["comma", t("comma: 1,5")],
      ]),
    ],
    unit: [t("Unit"), plain("unit", units ?? [...FLOW_UNITS, ...VOLUME_UNITS])],
    kind: [
      t("Values are"),
      choice("kind", ["flow", "counter", "volume"].map((kind) => [kind, kindName(kind)])),
    ],
    pressure_unit: [t("Unit of pressure"), plain("pressure_unit", PRESSURE_UNITS)],
    k_reference: [
      t("Reference K"),
      decimalInput({ name: "k_reference", value: answers.k_reference, placeholder: number(0.31) }),
      t("K without leaks, if you know it."),
    ],
    stamps: [
      t("A row's time marks"),
      choice("stamps", [
        ["start", t("the start of its interval")],
        ["end", t("the end of its interval")],
      ]),
    ],
    sheet: [t("Sheet"), text("sheet", guess.sheet)],
    time_column: [t("Column of times"), text("time_column", guess.time_column)],
    meter_column: [t("Column of meter names"), text("meter_column", guess.meter_column)],
    value_column: [t("Column of values"), text("value_column")],
    date_language: [t("Language of month names"), text("date_language", "pl")],
    missing: [t("Mark for “no value”"), text("missing", "-9999")],
    delimiter: [t("Delimiter"), text("delimiter", guess.delimiter?.replace("\t", "tab"))],
    encoding: [t("Encoding"), text("encoding", guess.encoding)],
  };
  const all = {};
  for (const [name, [label, control, hint]] of Object.entries(labelled)) {
    all[name] = field(label, control, asked[name] || hint);
  }
  const numbers = Object.entries(guess.value_columns ?? {});
  if (numbers.length > 1) {
    const boxes = numbers.map(([value, checked]) =>
      checkbox(value, { name: "value_column", value, checked }),
    );
    const label = t("Columns of values");
    all.value_column = h("div.field", { role: "group", "aria-label": label }, h("span", null, label), boxes);
  }
  all.on_change = flag("on_change", t("Only changes are logged"));
  all.skip_bad_rows = h(
    "div.field",
    null,
    flag("skip_bad_rows", t("Leave out rows that cannot be read")),
    asked.skip_bad_rows && h("span.muted.small", null, asked.skip_bad_rows),
  );
  return all;
}

/** A choice of pressure for each zone. The second value says whether the file plainly has one. */
function pairings(trial) {
  const meters = ticked(trial);
  const candidates = (trial.preview?.columns ?? []).filter(
    (one) =>
      one.readings > 0 &&
      !meters.includes(one) &&
      (["pressure", "level"].includes(one.kind) || (!one.unit && !one.kind)),
  );
  const isPlain = candidates.some((column) => column.kind === "pressure");
  const required = isPlain && meters.length === 1;
  const options = [
    ...(required ? [["", t("Choose…")]] : []),
    [NO_PRESSURE, t("none: take it as constant")],
    ...candidates.map(({ header }) => [header, header]),
  ];
  const hint = t("Pressure changes the leak from day to night. Which is this zone's?");
  const fields = meters.map(({ header }, place) => {
    const chosen = trial.pairs[`:${header}`];
    const label = t("Pressure of {name}", { name: header });
    const needed = required && !chosen && "needed";
    const attributes = { "data-zone": header, "aria-label": label, required, class: needed };
    return h(
      "div.field",
      null,
      h("span", null, label),
      select(attributes, options, chosen),
      isPlain && place === 0 && h("span.muted.small", null, hint),
    );
  });
  return [candidates.length > 0 ? fields : [], isPlain];
}

function settings(trial, isOpen) {
  const { preview, answers } = trial;
  const asked = questions(trial);
  const all = controls(trial, asked);
  const [pairs, pairsAsked] = pairings(trial);
  const isShown = (name) =>
    answers[name]?.length > 0 ||
    (preview && ["timezone", "unit", "kind", "k_reference"].includes(name)) ||
    (name === "value_column" && Object.keys(preview?.guess.value_columns ?? {}).length > 1) ||
    (name === "on_change" && preview?.columns.some((column) => column.on_change));
  const group = (test) => Object.keys(all).filter(test).map((name) => all[name]);
  const open = [...group((name) => name in asked), ...(pairsAsked ? pairs : [])];
  const more = [...group((name) => !(name in asked) && !isShown(name)), ...(pairsAsked ? [] : pairs)];
  return [
    open.length > 0 && [h("h2", null, t("Questions")), h("div.fields.questions", null, open)],
    preview && h("h2", null, t("Settings")),
    h("div.fields", null, group((name) => !(name in asked) && isShown(name))),
    h("details", { open: isOpen }, h("summary", null, t("More settings")), h("div.fields", null, more)),
  ];
}

export function fileForm(trial, { look, analyse }) {
  const { preview } = trial;
  const place = h("div.stack", null, settings(trial));
  const read = () => {
    const values = new FormData(form);
    values.delete("zone");
    const columns = values.getAll("value_column").filter(Boolean);
    trial.answers = {
      ...Object.fromEntries(values),
      value_column: columns,
      k_reference: decimalOf(values.get("k_reference")),
    };
  };
  const onsubmit = (event) => {
    event.preventDefault();
    read();
    if (!preview) return look();
    const count = ticked(trial).length;
    if (count > 0 && count <= MOST_ZONES) return analyse();
    const box = form.querySelector("[name=zone]:enabled");
    box.setCustomValidity(t("Choose 1 to {n} columns.", { n: MOST_ZONES }));
    box.reportValidity();
    form.addEventListener("input", () => box.setCustomValidity(""), { once: true });
  };
  const onchange = ({ target }) => {
    const { name, dataset } = target;
    read();
    if (name === "zone") trial.ticks[`:${target.value}`] = target.checked;
    if (dataset.zone != null) trial.pairs[`:${dataset.zone}`] = target.value;
    if (preview && READING.includes(name)) return look();
    if (name !== "zone" && target.tagName !== "SELECT") return;
    // An answer may raise the next question.
    put(place, settings(trial, place.querySelector("details").open));
    const selects = [...place.querySelectorAll("select")];
    selects.find((one) => one.name === name && one.dataset.zone === dataset.zone)?.focus();
  };
  const usable = !preview || preview.columns.some(canBeMeter);
  const zones = (Intl.supportedValuesOf?.("timeZone") ?? []).map((value) => h("option", { value }));
  const form = h(
    "form.card.stack",
    { onsubmit, onchange },
    preview && [h("h2", null, t("Is this right?")), columnTable(trial), noteList(preview)],
    place,
    h("datalist", { id: "timezones" }, zones),
    h(
      "div.row",
      null,
      h("button.primary", { disabled: !usable }, preview ? t("Analyse") : t("Try again")),
    ),
  );
  return form;
}
