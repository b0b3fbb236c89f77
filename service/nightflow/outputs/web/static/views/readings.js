// A channel's raw readings, and setting wrong ones aside.
import { get, post, request } from "../api.js";
import { attempt, button, dialog, field, problem, table, tag, waiting } from "../controls.js";
import { h, put } from "../dom.js";
import { whyReadOnly } from "../session.js";
import { exact, moment, t } from "../words.js";

const SHOWN = 50;
const toSecond = (time) => time.slice(0, 19);

function remarks(reading, periods) {
  const at = Date.parse(reading.time);
  const covers = ({ from, to }) => Date.parse(from) <= at && at < Date.parse(to) + 1000;
  return [
    periods.some(covers) && tag(t("set aside"), "stale"),
    reading.held && tag(t("held")),
    reading.time_replaced && tag(t("arrival time")),
    reading.time_corrected && tag(t("time corrected")),
  ];
}

export function readingsDialog({ channel: name, timezone }) {
  const path = (rest) => `channels/${encodeURIComponent(name)}/${rest}`;
  const canWrite = !whyReadOnly();
  const time = (key, more) => h("input", { type: "datetime-local", step: 1, name: key, ...more });
  const [from, to] = [time("from", { required: true }), time("to")];
  const since = h("input", { type: "date", onchange: () => load(since.value) });
  const [list, aside] = [h("div.stack", null, waiting()), h("div.stack")];
  let shownFrom = "";
  // A chosen reading's own text keeps its offset, which matters in the hour that repeats.
  const chosen = new Map();

  function choose(reading) {
    const local = toSecond(reading.time);
    const target = from.value && !to.value && local > from.value ? to : from;
    if (target === from) to.value = "";
    target.value = local;
    chosen.set(target.value, reading.time);
  }

  const row = (periods) => (reading) =>
    h(
      "tr",
      null,
      h("td", null, moment(reading.time), " ", remarks(reading, periods)),
      h("td.number", null, reading.value == null ? t("no value") : exact(reading.value)),
      h("td", null, canWrite && button(t("Choose"), () => choose(reading))),
    );

  const item = ({ id, from: start, to: end, reason, author }) =>
    h(
      "li.offer",
      null,
      h(
        "div",
        null,
        h("p", null, `${moment(start)} – ${moment(end)}`),
        h("p.muted.small", null, reason, reason && " · ", author),
      ),
      canWrite &&
        button(t("Use again"), () =>
          attempt(() =>
            request(path(`set-aside/${id}`), { method: "DELETE" }).then(() => load(shownFrom)),
          ),
        ),
    );

  async function load(start) {
    shownFrom = start;
    try {
      const [{ readings }, { set_aside: periods }] = await Promise.all([
        get(path("readings"), { from: start || undefined, limit: SHOWN + 1 }),
        get(path("set-aside")),
      ]);
      const heads = [t("Time"), [t("Raw value"), "number"], ""];
      put(
        list,
        readings.length
          ? table(heads, readings.slice(0, SHOWN).map(row(periods)))
          : h("p.empty", null, t("No readings.")),
        readings.length > SHOWN && button(t("Later readings"), () => load(readings[SHOWN].time)),
      );
      list.scrollTop = 0;
      put(
        aside,
        periods.length > 0 && [
          h("h3", null, t("Readings set aside")),
          h("ul.items", null, periods.map(item)),
        ],
      );
    } catch (error) {
      put(list, problem(error));
    }
  }

  Object.assign(list.style, { maxHeight: "35vh", overflowY: "auto" });
  const content = [
    field(t("Show from"), since, timezone),
    list,
    aside,
    canWrite && [
      h(
        "p.muted",
        null,
        t(
          "Choose a wrong reading, or the first and the last. They stay stored, and the hours are worked out without them.",
        ),
      ),
      h("div.fields", null, field(t("From"), from), field(t("To"), to)),
      field(t("Reason"), h("input", { name: "reason", maxlength: 2000, required: true })),
    ],
  ];
  dialog(`${t("Readings")}: ${name}`, content, canWrite && t("Set aside"), async (values) => {
    const whole = (text) => chosen.get(text) ?? text;
    await post(path("set-aside"), {
      from: whole(values.from),
      to: whole(values.to) || null,
      reason: values.reason,
    });
    from.value = to.value = "";
    await load(shownFrom);
    return true;
  });
  load("");
}
