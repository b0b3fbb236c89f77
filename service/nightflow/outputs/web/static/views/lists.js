// A zone's tables: its events, the methods side by side, and its counters' repairs.
import { eventName } from "../charts/daily.js";
import { findingLook, findingName } from "../charts/findings.js";
import { table } from "../controls.js";
import { h } from "../dom.js";
import { day, estimate, moment, number, said, t } from "../words.js";
import { about, eventSize } from "./marks.js";

/** An event or a finding, with a link to its first day. */
function dated(found, sign, title, until, choose) {
  const onclick = () => choose(found.started_at.slice(0, 10));
  return h(
    "li",
    null,
    h(
      "p",
      null,
      h("i.sign", { class: sign }),
      " ",
      title,
      " · ",
      h("button.link", { type: "button", onclick }, moment(found.started_at)),
      until,
    ),
    h(
      "p.muted.small",
      null,
      found.kind !== "learning" && `${t("Found: {time}.", { time: moment(found.raised_at) })} `,
      said(found.evidence, found.evidence_code),
    ),
  );
}

/** `learning` is that finding, if some of the period was not watched. */
export function eventList(events, learning, choose) {
  const item = (event) => {
    const title = [h("b", null, eventName(event.kind)), ` ${eventSize(event)}`];
    return dated(event, event.kind, title, null, choose);
  };
  const unwatched = learning?.ended_at
    ? t("Until {day} the zone was learning, and not every event was watched for.", {
        day: day(learning.ended_at),
      })
    : t("The zone is still learning, so not every event is watched for yet.");
  const parts = [
    events.length > 0 && h("ul.items.long", null, [...events].reverse().map(item)),
    learning
      ? h("p.notice.doubt.small", null, unwatched)
      : !events.length && h("p.muted", null, t("No rise, fall or burst was found in this period.")),
  ];
  return h("div.stack", null, parts);
}

export function findingList(findings, choose) {
  const item = (finding) => {
    const until = ` – ${finding.ended_at ? moment(finding.ended_at) : t("still lasts")}`;
    return dated(
      finding,
      findingLook(finding),
      h("b", null, findingName(finding.kind)),
      until,
      choose,
    );
  };
  return h("ul.items.long", null, [...findings].reverse().map(item));
}

function lackName(key) {
  const names = {
    flow: t("flow readings"),
    pressure: t("pressure"),
    customers: t("customers' meters"),
    population: t("population"),
    building_height_m: t("building height"),
    night_use_m3h: t("night use"),
  };
  return names[key] ?? key;
}

export function methodTable(methods, latest) {
  const largest = Math.max(...methods.map((method) => method.leak_m3 ?? 0));
  const rows = methods.map(({ method, name, leak_m3: leak, missing }) => {
    const lack = missing.length
      ? t("needs: {list}", { list: missing.map(lackName).join(", ") })
      : t("applies on no day");
    const isUsed = method === String(latest?.formula);
    return h(
      "tr",
      { class: isUsed ? "used" : leak == null && "muted" },
      h("td.muted", null, method.toUpperCase()),
      h("td", null, said(name, { code: `method.${method}`, params: {} })),
      leak == null
        ? h("td.small.lack", { colspan: 2 }, lack)
        : [
            h("td.number", null, isUsed ? about(latest, estimate(leak), leak) : estimate(leak)),
            h(
              "td.bar",
              null,
              h("progress", { max: largest || 1, value: Math.max(leak, 0), "aria-hidden": "true" }),
            ),
          ],
    );
  });
  return table([t("No."), t("Method"), [t("m³/day"), "number"], ["", "bar"]], rows, "tight");
}

function repairName(kind) {
  const names = {
    dropout: t("Dropout"),
    spike: t("Spike"),
    jitter: t("Jitter"),
    wrap: t("Wrap"),
    reset: t("Reset"),
    restart: t("New baseline"),
    jump: t("Jump"),
    suspect: t("Impossible flow"),
    stuck: t("Stuck count"),
    exchange: t("Meter exchange"),
    offset: t("Count off for a time"),
    gap: t("Long gap"),
  };
  return names[kind] ?? kind;
}

export function repairList(repairs) {
  const item = ({ kind, start, channel, detail, detail_code: coded }) =>
    h(
      "li",
      null,
      h(
        "p",
        null,
        h("b", null, repairName(kind)),
        ` · ${moment(start)}`,
        channel && ` · ${channel}`,
      ),
      h("p.muted.small", null, said(detail, coded)),
    );
  return h("ul.items.long", null, repairs.map(item));
}
