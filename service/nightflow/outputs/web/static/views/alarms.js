// The alarm list and the journal, and what an operator can do to an alarm.
import { get, post } from "../api.js";
import {
  attempt,
  button,
  card,
  dialog,
  field,
  problem,
  select,
  table,
  waiting,
  zoneLink,
} from "../controls.js";
import { h, patch } from "../dom.js";
import { live, refreshAlarms, watch } from "../live.js";
import { whyReadOnly } from "../session.js";
import { moment, number, said, t } from "../words.js";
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

const subjectOf = ({ subject }) =>
  live.zones.has(subject) ? h("a", { href: zoneLink(subject) }, subject) : subject;

/** `brief` is for the page of the alarm's own zone, which shows the estimate already. */
export function alarmItem(alarm, { brief = false } = {}) {
  const facts = [
    alarm.severity === "critical" ? t("critical") : t("warning"),
    alarm.shelved_until
      ? t("shelved until {time}", { time: moment(alarm.shelved_until) })
      : stateName(alarm.state),
    !brief && t("raised {time}", { time: moment(alarm.raised_at) }),
    alarm.figures?.since && t("began {time}", { time: moment(alarm.figures.since) }),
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
      h("p", null, said(alarm.message, brief ? withoutEstimate(alarm) : alarm.message_code)),
      alarm.comment &&
        h("p.said.small", null, h("span.muted", null, `${alarm.author}: `), alarm.comment),
    ),
    !whyReadOnly() && h("div.row", null, actions(alarm)),
  );
}

function withoutEstimate({ message_code: coded }) {
  const isKept = ({ code }) => !["alarm.estimate", "alarm.no_interval"].includes(code);
  return { code: "sentences", params: { parts: (coded.params.parts ?? [coded]).filter(isKept) } };
}

function actionName(action) {
  const names = {
    raised: t("Raised"),
    raised_again: t("Raised again"),
    escalated: t("Became critical"),
    eased: t("Eased"),
    cleared: t("Cleared"),
    acknowledged: t("Acknowledged"),
    commented: t("Commented"),
    shelved: t("Shelved"),
    unshelved: t("Unshelved"),
    suppressed: t("Covered by another"),
    unsuppressed: t("No longer covered"),
    out_of_service: t("Taken out of service"),
    in_service: t("Returned to service"),
    retired: t("Retired"),
    delivered: t("Notice delivered"),
    undelivered: t("Notice not delivered"),
  };
  return names[action] ?? action;
}

function journalRow(entry) {
  const isRaise = ["raised", "raised_again", "escalated", "eased"].includes(entry.action);
  const raised = isRaise && !entry.comment && said(entry.message, entry.message_code);
  const text = raised || said(entry.comment, entry.comment_code);
  return h(
    "tr",
    { "data-key": entry.id },
    h("td.whole", null, moment(entry.time)),
    h("td", null, alarmName(entry.kind), h("div.muted.small", null, subjectOf(entry))),
    h("td", null, actionName(entry.action), h("div.muted.small", null, entry.author)),
    h("td.said.small.across", null, text),
  );
}

function journalCard(signal) {
  const list = h("div", null, waiting());
  let [entries, more, turn, seen] = [[], false, 0, null];
  async function load(before) {
    const mine = ++turn;
    try {
      const page = await get("alarms/journal", { limit: PAGE_ROWS, before });
      if (mine !== turn) return;
      [entries, more] = [before ? [...entries, ...page.journal] : page.journal, page.next];
      const heads = [t("Time"), t("Alarm"), t("Action"), t("Details")];
      const older = more && button(t("Show more"), () => load(entries[entries.length - 1].id));
      patch(
        list,
        entries.length
          ? table(heads, entries.map(journalRow), "stacked journal")
          : h("p.muted", null, t("Nothing has happened yet.")),
        older,
      );
    } catch (error) {
      if (mine === turn)
        patch(
          list,
          problem(error),
          button(t("Try again"), () => load()),
        );
    }
  }
  watch(() => {
    const now = JSON.stringify([
      live.failed,
      live.alarms.map(({ id, state, changed_at: at, comment }) => [id, state, at, comment]),
    ]);
    if (now !== seen && !live.failed) load();
    seen = now;
  }, signal);
  return card(t("Journal"), list);
}

export function alarmsScreen({ signal }) {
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
  return h("div.stack", null, lists, journalCard(signal));
}
