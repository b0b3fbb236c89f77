// The alarm list, and what an operator can do to an alarm.
import { post } from "../api.js";
import { attempt, button, card, dialog, field, select, waiting } from "../controls.js";
import { h, patch } from "../dom.js";
import { live, refreshAlarms, watch } from "../live.js";
import { whyReadOnly } from "../session.js";
import { moment, number, said, t } from "../words.js";
import { journalCard, subjectOf } from "./journal.js";
import { alarmMark, alarmName, byGravity, isCalling, isShown, stateName } from "./marks.js";
import { excludeDialog } from "./records.js";

const PAGE_ROWS = 50;

async function act(alarm, action, body = {}) {
  await post(`alarms/${alarm.id}/${action}`, body);
  await refreshAlarms();
}

const titled = (text, alarm) => `${text}: ${alarmName(alarm.kind).toLowerCase()}, ${alarm.subject}`;
const remark = (required) =>
  field(t("Comment"), h("textarea", { name: "comment", rows: 3, maxlength: 2000, required }));

function commentDialog(alarm) {
  const also =
    isCalling(alarm) &&
    h(
      "label.check",
      null,
      h("input", { type: "checkbox", name: "acknowledge" }),
      t("Acknowledge it too"),
    );
  dialog(titled(t("Comment"), alarm), [remark(true), also], t("Save"), ({ comment, acknowledge }) =>
    act(alarm, acknowledge ? "acknowledge" : "comment", { comment }),
  );
}

function shelveDialog(alarm) {
  const spans = [
    [1, t("1 hour")],
    [8, t("8 hours")],
    [24, t("1 day")],
    [168, t("1 week")],
    [720, t("30 days")],
    ["", t("Until it is returned to service")],
  ];
  const content = [
    h(
      "p.muted",
      null,
      t("It calls nobody in this time, and comes back if its cause is still there."),
    ),
    field(t("For how long"), select({ name: "hours" }, spans, 8)),
    remark(false),
  ];
  dialog(titled(t("Shelve"), alarm), content, t("Shelve"), ({ hours, comment }) =>
    hours
      ? act(alarm, "shelve", { hours: Number(hours), comment })
      : act(alarm, "out-of-service", { comment }),
  );
}

function actions(alarm) {
  // The list reorders at once, so the second half of a double click would hit the next alarm.
  const direct = (text, action, attributes) =>
    button(text, ({ detail }) => detail > 1 || attempt(() => act(alarm, action)), attributes);
  return [
    isCalling(alarm) &&
      direct(t("Acknowledge"), "acknowledge", { class: "primary", "data-key": "acknowledge" }),
    alarm.state === "shelved" && direct(t("Unshelve"), "unshelve"),
    alarm.state === "out_of_service" && direct(t("Return to service"), "return-to-service"),
    isShown(alarm) && button(t("Shelve"), () => shelveDialog(alarm)),
    button(t("Comment"), () => commentDialog(alarm)),
  ];
}

/** Its offset from UTC, where the zones keep different clocks. */
function clockOf(alarm) {
  const clocks = new Set([...live.zones.values()].map(({ timezone }) => timezone));
  return clocks.size > 1 && `UTC${alarm.raised_at.slice(-6)}`;
}

/** An alarm of an earlier release has only its last comment. */
function comments({ comments: all, author, comment }) {
  return (all.length || !comment ? all : [{ author, comment }]).map((each) =>
    h("p.said.small", null, h("span.muted", null, `${each.author}: `), each.comment),
  );
}

/** `brief` is for the page of the alarm's own zone, which shows the estimate already. */
export function alarmItem(alarm, { brief = false } = {}) {
  const isOver = !alarm.active && alarm.message_code.code !== "alarm.not_raised";
  const text = said(alarm.message, brief ? withoutEstimate(alarm) : alarm.message_code);
  const facts = [
    alarm.severity === "critical" ? t("critical") : t("warning"),
    alarm.shelved_until
      ? t("shelved until {time}", { time: moment(alarm.shelved_until) })
      : stateName(alarm.state),
    !brief && t("raised {time}", { time: moment(alarm.raised_at) }),
    alarm.figures?.since && t("began {time}", { time: moment(alarm.figures.since) }),
    alarm.ended_at && t("ended {time}", { time: moment(alarm.ended_at) }),
    clockOf(alarm),
  ];
  return h(
    "li.offer.alarm-item",
    { "data-key": alarm.id, "data-state": alarm.state },
    h(
      "div",
      null,
      h(
        "p.title",
        null,
        alarmMark(alarm),
        !(brief && alarm.subject === alarm.zone) && h("b", null, subjectOf(alarm)),
        h("span.muted.small", null, facts.filter(Boolean).join(" · ")),
      ),
      isOver
        ? h("p.muted", null, t("This alarm is over. It said: {text}", { text }))
        : h("p", null, text),
      comments(alarm),
    ),
    !whyReadOnly() && h("div.row", null, actions(alarm)),
  );
}

function withoutEstimate({ message_code: coded }) {
  const isKept = ({ code }) => !["alarm.estimate", "alarm.no_interval"].includes(code);
  return { code: "sentences", params: { parts: (coded.params.parts ?? [coded]).filter(isKept) } };
}

export function alarmsScreen({ query, signal }) {
  const lists = h("div.stack");
  let rows = PAGE_ROWS;
  function listOf(alarms) {
    const more = () => {
      rows += 5 * PAGE_ROWS;
      draw();
    };
    return [
      h(
        "ul.items",
        null,
        alarms
          .sort(byGravity)
          .slice(0, rows)
          .map((alarm) => alarmItem(alarm)),
      ),
      alarms.length > rows && button(t("Show more"), more),
    ];
  }
  function draw() {
    if (!live.loaded) return patch(lists, waiting());
    const [shown, aside] = [
      live.alarms.filter(isShown),
      live.alarms.filter((alarm) => !isShown(alarm)),
    ];
    const reason = whyReadOnly();
    const tool = reason
      ? h("p.muted.small", null, reason)
      : live.zones.size > 0 && button(t("Exclude a period"), () => excludeDialog());
    const none = h(
      "p.empty",
      null,
      live.alarmsKnown ? t("There are no alarms.") : t("The alarms are not known yet."),
    );
    patch(
      lists,
      h(
        "section.card",
        null,
        h(
          "div.heading",
          null,
          h("h2", null, t("Alarms"), " ", h("span.muted", null, number(shown.length, 0))),
          tool,
        ),
        shown.length ? listOf(shown) : none,
      ),
      aside.length > 0 && card(t("Set aside"), listOf(aside)),
    );
  }
  watch(draw, signal);
  return h("div.stack", null, lists, journalCard(query, signal));
}
