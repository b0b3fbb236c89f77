// A zone's tables: its events, the methods side by side, and its counters' repairs.
import { eventName } from "../charts/daily.js";
import { table } from "../controls.js";
import { h } from "../dom.js";
import { moment, number, said, t } from "../words.js";
import { about, eventSize } from "./marks.js";

export function eventList(events, choose) {
  if (!events.length)
    return h("p.muted", null, t("No rise, fall or burst was found in this period."));
  const item = (event) =>
    h(
      "li",
      null,
      h(
        "p",
        null,
        h("i.sign", { class: event.kind }),
        " ",
        h("b", null, eventName(event.kind)),
        ` ${eventSize(event)} · `,
        h(
          "button.link",
          { type: "button", onclick: () => choose(event.started_at.slice(0, 10)) },
          moment(event.started_at),
        ),
      ),
      h(
        "p.muted.small",
        null,
        t("Found: {time}.", { time: moment(event.raised_at) }),
        " ",
        said(event.evidence, event.evidence_code),
      ),
    );
  return h("ul.items.long", null, [...events].reverse().map(item));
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
            h("td.number", null, isUsed ? about(latest, number(leak), leak) : number(leak)),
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
