// A zone's charts and tables over a period, whether the service or a file is behind them.
import { save } from "../api.js";
import { coefficientChart, leakChart, nightChart } from "../charts/daily.js";
import { findingsIn } from "../charts/findings.js";
import { heatMap, hourCharts } from "../charts/hourly.js";
import { attempt, button, card, dateInput, problem, waiting } from "../controls.js";
import { addDays, lossOf, within } from "../days.js";
import { h, patch, put } from "../dom.js";
import { between, calendarText, t } from "../words.js";
import { dayWorking } from "./day.js";
import { eventList, findingList, methodTable, repairList } from "./lists.js";

const RETRY_MS = 4000;
const TYPING_MS = 1500;

/**
 * `source.load(first, last)` gives `{ history, extent, exclusions }`, `source.methods(period)` gives
 * `{ from, to, methods }` and `source.report(period)` a response.
 * `actions(period)` and `dayActions(day)` may add buttons, and `extras(data)` cards.
 * `wanted` is `{ from, to, days, day }`, and `source.keep(wanted)` hears of each change to it.
 */
export function zonePanels(source, wanted) {
  const [bar, trends, working, week, heat] = [
    h("div.row.tools"),
    h("div"),
    h("div.stack"),
    h("div"),
    h("div"),
  ];
  const [events, methods, extras, trouble, stepper] = [
    h("div"),
    h("div"),
    h("div.stack"),
    h("div", null, waiting()),
    h("div.heading"),
  ];
  const findings = h("div");
  const body = h(
    "div.panels",
    { hidden: true },
    h("section.card.trends", null, trends),
    h("section.card.working", null, stepper, working),
    h("section.card.wide", null, week),
    h("section.card.wide", null, heat),
    h("div.stack.left", null, card(t("Events"), events), findings, extras),
    h("div.right", null, card(t("The methods side by side"), methods)),
  );
  const node = h("div.stack", null, bar, trouble, body);
  let [data, period, turn, typing] = [null, null, 0, null];
  const inPeriod = (iso) => iso.slice(0, 10) >= period.first && iso.slice(0, 10) <= period.last;

  /** Asks again for as long as the service or its database is away. */
  function failure(error, mine) {
    if (error.status === 0 || error.status > 500)
      setTimeout(() => mine === turn && node.isConnected && load(), RETRY_MS);
    return problem(error);
  }

  function want(values) {
    Object.assign(wanted, values);
    source.keep?.(wanted);
  }

  function choose(day) {
    want({ day: within(day, period.first, period.last) });
    drawDay();
  }

  function drawBar() {
    const [start, end] = data.extent;
    const show = (values) => {
      want({ from: null, to: null, days: null, day: null, ...values });
      load();
    };
    const preset = (days, text) =>
      button(text, () => show({ days }), {
        "aria-pressed": String(!wanted.from && Number(wanted.days ?? 90) === days),
      });
    const { first, last } = period ?? { first: start, last: end };
    // A browser reports a change at each key, and "1" on the way to "15" is a valid day.
    const date = (value, name, changed) => {
      const apply = (input) => {
        clearTimeout(typing);
        typing = null;
        if (input.value < "1970") input.value = value;
        if (input.value !== value) show(changed(within(input.value, start, end)));
      };
      const onPause = (input) => {
        const { from, to } = changed(input.value);
        if (input.validity.valid && (from === first || to === last)) apply(input);
      };
      return dateInput({
        value,
        min: start,
        max: end,
        "aria-label": name,
        onkeydown: ({ target, key }) => {
          if (key === "Enter") return apply(target);
          clearTimeout(typing);
          typing = setTimeout(() => onPause(target), TYPING_MS);
        },
        onchange: ({ target }) => typing || apply(target),
        onblur: ({ target }) => typing && apply(target),
      });
    };
    const report = ({ target }) =>
      attempt(async () => {
        target.disabled = true;
        const response = await source.report(period).finally(() => (target.disabled = false));
        await save(response, `${data.history.zone} ${first} ${last}.html`);
      });
    patch(
      bar,
      h(
        "div.segments",
        null,
        preset(30, t("30 days")),
        preset(90, t("90 days")),
        preset(365, t("Year")),
        preset(1000, t("All")),
      ),
      h(
        "div.row.dates",
        null,
        date(first, t("From"), (from) => ({ from, to: from > last ? from : last })),
        "–",
        date(last, t("To"), (to) => ({ from: to < first ? to : first, to })),
      ),
      h("div.row.last", null, period && [source.actions?.(period), button(t("Report"), report)]),
    );
    bar
      .querySelectorAll("input")
      .forEach((input, n) => input === document.activeElement || (input.value = n ? last : first));
  }

  function drawDay() {
    const { history, exclusions } = data;
    const days = history.days
      .filter(({ date }) => date >= period.first && date <= period.last)
      .reverse();
    const latest = (days.find((record) => lossOf(record) != null) ?? days[0])?.date ?? period.last;
    const chosen = within(wanted.day ?? latest, period.first, period.last);
    const view = { ...period, chosen, choose, exclusions };
    const last = within(
      addDays(chosen, 3),
      within(addDays(period.first, 6), period.first, period.last),
      period.last,
    );
    const first = within(addDays(last, -6), period.first, last);
    put(
      trends,
      leakChart(history, view),
      nightChart(history, view),
      coefficientChart(history, view),
    );
    put(week, hourCharts(history, { ...view, first, last }));
    put(heat, heatMap(history, view));
    const step = (by, text, name) =>
      button(text, () => choose(addDays(chosen, by)), {
        "aria-label": name,
        title: name,
        disabled: chosen === (by < 0 ? period.first : period.last),
      });
    patch(
      stepper,
      h(
        "h2",
        { "data-day": chosen },
        calendarText(chosen, { weekday: "short", day: "numeric", month: "long", year: "numeric" }),
      ),
      h("div.segments", null, step(-1, "‹", t("Day before")), step(1, "›", t("Day after"))),
    );
    put(
      working,
      dayWorking(
        days.find(({ date }) => date === chosen),
        history.leak_exponent,
      ),
      h(
        "div.offer.hint",
        null,
        h("p.muted.small", null, t("Click a chart to choose another day.")),
        source.dayActions?.(chosen),
      ),
    );
  }

  async function drawMethods(mine) {
    const latest = data.history.days[data.history.days.length - 1];
    const content = await source.methods(period).then(
      (found) => [
        h(
          "p.muted.small",
          null,
          t("Mean leak, {period}. The plain formula in use is in bold.", {
            period: between(found.from, found.to),
          }),
        ),
        methodTable(found.methods, latest),
      ],
      (error) => failure(error, mine),
    );
    if (mine === turn) put(methods, content);
  }

  async function load() {
    const mine = ++turn;
    try {
      const loaded = await source.load(wanted.from, wanted.to, Number(wanted.days) || 90);
      if (mine !== turn) return;
      data = loaded;
    } catch (error) {
      if (mine === turn) put(trouble, failure(error, mine), button(t("Try again"), load));
      return;
    }
    period =
      data.history && (data.period ?? { first: data.history.first, last: data.history.last });
    body.hidden = !period;
    put(
      trouble,
      !period &&
        h(
          "p.empty",
          null,
          data.extent
            ? t("There are no readings in this period.")
            : t("This zone has no readings yet."),
        ),
    );
    if (data.extent) drawBar();
    if (!period) return;
    drawDay();
    const goTo = (day) => {
      choose(day);
      body.scrollIntoView();
    };
    const found = findingsIn(data.history, period);
    const learning = found.findLast(({ kind }) => kind === "learning");
    const others = found.filter(({ kind }) => kind !== "learning");
    const begun = data.history.events.filter(
      (event) =>
        event.started_at.slice(0, 10) <= period.last && event.raised_at > `${period.first}T00:01`,
    );
    put(events, eventList(begun, learning, goTo));
    put(findings, others.length > 0 && card(t("Findings"), findingList(others, goTo)));
    const repairs = data.history.repairs.filter((repair) => inPeriod(repair.start));
    put(
      extras,
      source.extras?.(data),
      repairs.length > 0 && card(t("Counter repairs"), repairList(repairs)),
    );
    await drawMethods(mine);
  }

  load();
  return { node, load };
}
