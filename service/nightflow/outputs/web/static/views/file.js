// Trying a file: choose it, confirm what was guessed, and see the charts. Nothing is stored.
import { request, save } from "../api.js";
import { attempt, button, dialog, problem, select, waiting } from "../controls.js";
import { addDays, lossOf, within } from "../days.js";
import { h, put } from "../dom.js";
import { between, number, said, spoken, t } from "../words.js";
import { fileForm, noteList, queryFor, withPreview } from "./fileform.js";
import { fileVerdict } from "./marks.js";
import { zonePanels } from "./panels.js";
import { uncalibratedNotice } from "./records.js";

// Kept while the user visits other screens, or changes the language.
let trial = {};
let redraw = () => {};

function send(task, query) {
  const { file, content } = trial;
  return request(`files/${task}`, {
    method: "POST",
    body: content,
    query: { name: file.name.slice(-200), ...query },
    waitMs: 400000,
  });
}

/** Runs a step, unless another file has been chosen by the time that it ends. */
async function work(text, step) {
  const mine = Object.assign(trial, { busy: text, error: null });
  redraw();
  try {
    Object.assign(mine, await step());
  } catch (error) {
    mine.error = error;
  }
  mine.busy = null;
  redraw();
}

function look() {
  const mine = Object.assign(trial, { preview: null });
  return work(t("Reading the file…"), async () => {
    const limit = document.documentElement.dataset.uploadMb;
    if (trial.file.size > limit * 2 ** 20) {
      throw new Error(
        t("The file is over {n} MB. Pack it as a ZIP, or run nightflow analyse.", { n: limit }),
      );
    }
    mine.content ??= await mine.file.arrayBuffer();
    return withPreview(mine, await (await send("preview", mine.answers)).json());
  });
}

function analyse() {
  return work(t("Analysing…"), async () => {
    const result = await (await send("analyse", queryFor(trial))).json();
    result.zones.sort(
      (a, b) => (lossOf(latestOf(b.history)) ?? -1) - (lossOf(latestOf(a.history)) ?? -1),
    );
    return { result, shown: 0, wanted: {} };
  });
}

function take(file) {
  if (!file) return;
  // `ticks` and `pairs` are by ":" and the header, which could else be "__proto__".
  trial = { file, answers: {}, ticks: {}, pairs: {}, doubts: {} };
  look();
}

const latestOf = ({ days }) =>
  [...days].reverse().find((record) => lossOf(record) != null) ?? days[days.length - 1];

function dropArea() {
  const input = h("input.unseen", { type: "file", onchange: () => take(input.files[0]) });
  return h(
    "label.drop",
    null,
    input,
    h("h1", null, t("Drop a CSV or XLSX file here")),
    h("span.button.primary", null, t("Choose a file")),
    h(
      "p.muted",
      null,
      t(
        "A column of times, and a column of flows or meter readings for each zone, at least hourly. Nothing is stored.",
      ),
    ),
    h(
      "pre",
      null,
      t("time,North (m3/h),South (m3/h)"),
      "\n2025-03-01 00:00,41.2,18.0\n2025-03-01 01:00,33.8,15.1",
    ),
  );
}

function fileSource({ history, methods }) {
  const extent = [history.first, history.last];
  return {
    async load(from, to, days) {
      const first = from ?? (days < 1000 ? addDays(history.last, 1 - days) : history.first);
      return {
        history,
        extent,
        period: { first: within(first, ...extent), last: to ?? history.last },
      };
    },
    methods: async () => ({ from: history.first, to: history.last, methods }),
    report: (period) =>
      send("report", { ...queryFor(trial), ...period, zone: history.zone, lang: spoken() }),
  };
}

/** Every day of every zone. A language with a decimal comma gets a CSV with semicolons. */
function download(format) {
  const query = { ...queryFor(trial), lang: spoken() };
  const name = trial.file.name.replace(/\.\w{1,4}$/, "");
  return attempt(async () => save(await send(format, query), `${name} ${t("days")}.${format}`));
}

function calibrate() {
  dialog(t("Calibrate"), [
    h(
      "p",
      null,
      t(
        "If you know the zone's reference, give it under “Change the settings”. To find it from days whose leak is known, run:",
      ),
    ),
    h(
      "pre.copy",
      null,
      "nightflow calibrate FILE --zone NAME \\\n  --from DATE --to DATE --leak-m3h Q",
    ),
  ]);
}

function results() {
  const { zones } = trial.result;
  const unused = trial.preview.columns
    .map((column) => column.header)
    .filter((name) => !zones.some((zone) => zone.columns.includes(name)));
  const { history } = zones[trial.shown];
  const latest = latestOf(history);
  const update = (values) => {
    Object.assign(trial, values);
    redraw();
  };
  const choices = zones.map(({ history: own }, n) => [
    n,
    `${own.zone} · ≈ ${number(lossOf(latestOf(own)))} ${t("m³/day")}`,
  ]);
  const onchange = ({ target }) =>
    update({ shown: Number(target.value), wanted: { days: trial.wanted.days } });
  const reportAll = () =>
    attempt(async () =>
      save(await send("report", { ...queryFor(trial), lang: spoken() }), `${trial.file.name}.html`),
    );
  return [
    h(
      "div.heading",
      null,
      h(
        "div",
        null,
        h("h1", null, history.zone),
        h(
          "p.muted",
          null,
          `${trial.file.name} · ${between(history.first, history.last)} · ${history.timezone}`,
        ),
      ),
      h(
        "div.row",
        null,
        zones.length > 1 && [
          select({ onchange, "aria-label": t("Zone") }, choices, trial.shown),
          button(t("Report on all"), reportAll),
        ],
        button(t("Days as CSV"), () => download("csv")),
        button(t("Days as XLSX"), () => download("xlsx")),
        button(t("Change the settings"), () => update({ result: null })),
        button(t("Another file"), startOver),
      ),
    ),
    h(
      "section.card.stack",
      null,
      fileVerdict(latest, history),
      lossOf(latest) == null &&
        h(
          "p.notice",
          null,
          `${t("No day of this period has an estimate.")} `,
          said(latest.reason, latest.reason_code),
        ),
      !latest.calibrated && uncalibratedNotice(calibrate),
      unused.length > 0 &&
        h("p.muted.small", null, t("Columns not used: {names}", { names: unused.join(", ") })),
      noteList(trial.result),
    ),
    zonePanels(fileSource(zones[trial.shown]), trial.wanted).node,
  ];
}

function startOver() {
  trial = {};
  redraw();
}

export function fileScreen({ signal }) {
  const screen = h("div.stack");
  redraw = () => {
    if (!trial.file) put(screen, dropArea());
    else if (trial.busy) put(screen, waiting(trial.busy));
    else if (trial.result) put(screen, results());
    else {
      const heading = h(
        "div.heading",
        null,
        h("h1", null, trial.file.name),
        button(t("Another file"), startOver),
      );
      put(
        screen,
        heading,
        trial.error && problem(trial.error),
        trial.content && fileForm(trial, { look, analyse }),
      );
    }
  };
  // On the whole window: a near miss would make the browser leave the page for the file.
  for (const name of ["dragover", "dragleave", "drop"]) {
    const listener = (event) => {
      event.preventDefault();
      screen.classList.toggle("dragging", name === "dragover");
      if (name === "drop") take(event.dataTransfer.files[0]);
    };
    addEventListener(name, listener, { signal });
  }
  redraw();
  return screen;
}
