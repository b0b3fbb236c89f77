// The service's own state, and each channel's.
import { get, getAll } from "../api.js";
import {
  attempt,
  button,
  card,
  dialog,
  figure,
  problem,
  table,
  tag,
  waiting,
  zoneLink,
} from "../controls.js";
import { h, patch } from "../dom.js";
import { live, watch } from "../live.js";
import { ago, day, exact, moment, number, percent, said, t } from "../words.js";
import { repairList } from "./lists.js";
import { readingsDialog } from "./readings.js";
import { exchangeDialog } from "./records.js";

const PAGE_ROWS = 100;
const fault = (text) => h("span.mark.warning", null, text);

function unitName(unit) {
  const names = {
    m3: t("m³"),
    "m3/h": t("m³/h"),
    m: t("m"),
    L: t("L"),
    "L/s": t("L/s"),
    bar: t("bar"),
    kPa: t("kPa"),
    MPa: t("MPa"),
  };
  return names[unit] ?? unit;
}

function kindName(kind) {
  return (
    {
      counter: t("counter"),
      volume: t("volume"),
      flow: t("flow"),
      pressure: t("pressure"),
      level: t("level"),
    }[kind] ?? kind
  );
}

function service(status) {
  const lost =
    status.dropped_readings > 0 &&
    fault(t("Dropped: {n}", { n: number(status.dropped_readings, 0) }));
  const damaged =
    status.damaged_spools > 0 && fault(t("Damaged files: {n}", { n: status.damaged_spools }));
  const database = status.database_error
    ? fault(t("not answering"))
    : h("b", null, status.ready ? t("working") : t("starting"));
  return h(
    "dl.figures.service",
    null,
    figure(
      t("Last nightly run"),
      h("b", null, status.last_day ? t("for {day}", { day: day(status.last_day) }) : t("not yet")),
      status.last_run && t("Computed up to {time}", { time: moment(status.last_run) }),
    ),
    figure(t("Database"), database, status.database_error),
    figure(
      t("Spool"),
      h("b", null, t("Readings waiting: {n}", { n: number(status.spool_readings, 0) })),
      t("{share} full", { share: percent(status.spool_percent) }),
      lost,
      damaged,
    ),
    figure(
      t("Disk"),
      h("b", null, t("{n} MB free", { n: number(status.disk_free_mb, 0) })),
      t("{share} full", { share: percent(status.disk_percent) }),
    ),
    figure(t("Running since"), h("b", null, moment(status.started)), status.timezone, [
      `nightflow ${status.version} · `,
      h("a", { href: "docs" }, "API"),
    ]),
  );
}

function linkItem({ link, error, error_code: coded, since }) {
  const state = error ? [fault(t("Link down")), " ", said(error, coded)] : t("working");
  return h(
    "li.offer",
    null,
    h("p", null, h("b", null, link), " · ", state),
    h("p.muted.small", null, t("since {time}", { time: moment(since) })),
  );
}

function showRepairs(name) {
  attempt(async () => {
    const { repairs } = await get(`channels/${encodeURIComponent(name)}/repairs`);
    dialog(`${t("Counter repairs")}: ${name}`, repairList(repairs));
  });
}

function channelRow(channel, isArchive, usualTimezone) {
  const timezone = live.zones.get(channel.zones[0])?.timezone ?? usualTimezone;
  const age = ago(channel.age_s);
  const repairs = number(channel.repairs_30d, 0);
  return h(
    "tr",
    { "data-key": channel.channel },
    h(
      "th",
      { scope: "row" },
      h(
        "button.link",
        { type: "button", title: t("Readings"), onclick: () => readingsDialog(channel) },
        channel.channel,
      ),
      h("div.muted.small", null, kindName(channel.kind), channel.link && ` · ${channel.link}`),
      channel.kind === "counter" &&
        h(
          "button.link.small",
          { type: "button", onclick: () => exchangeDialog(channel.channel, timezone) },
          t("Meter exchange"),
        ),
      channel.error &&
        h("div.small", null, fault(t("Error")), " ", said(channel.error, channel.error_code)),
    ),
    h(
      "td",
      { "data-name": t("Zone") },
      channel.zones.map((zone, n) => [n > 0 && ", ", h("a", { href: zoneLink(zone) }, zone)]),
    ),
    h(
      "td.number",
      { "data-name": t("Last value"), class: channel.quality !== "good" && "muted" },
      exact(channel.value),
      channel.value != null && ` ${unitName(channel.unit)}`,
    ),
    h(
      "td.number",
      { "data-name": t("Last reading"), title: moment(channel.time) },
      isArchive ? tag(t("archive")) : channel.quality === "good" ? age : tag(age, "stale"),
    ),
    h("td.number", { "data-name": t("Errors") }, number(channel.errors, 0)),
    h(
      "td.number",
      { "data-name": t("Repairs in 30 days") },
      channel.repairs_30d > 0
        ? button(repairs, () => showRepairs(channel.channel), {
            "aria-label": `${t("Counter repairs")}: ${repairs}`,
          })
        : repairs,
    ),
  );
}

export function devicesScreen({ signal }) {
  const [top, list, trouble] = [h("div.stack", null, waiting()), h("div"), h("div")];
  let [channels, rows, timezone] = [null, PAGE_ROWS, null];
  const filter = h("input", {
    type: "search",
    placeholder: t("Find a channel"),
    "aria-label": t("Find a channel"),
    oninput: drawChannels,
  });

  function drawChannels() {
    if (!channels || !live.loaded) return;
    const isArchive = ({ zones }) =>
      zones.length > 0 && zones.every((zone) => live.zones.get(zone)?.archive);
    const order = (channel) =>
      isArchive(channel) ? 3 : channel.error ? 0 : channel.quality === "good" ? 2 : 1;
    const wanted = filter.value.trim().toLowerCase();
    const found = channels
      .filter(({ channel, zones }) => `${channel} ${zones}`.toLowerCase().includes(wanted))
      .sort((a, b) => order(a) - order(b));
    const heads = [
      t("Channel"),
      t("Zone"),
      ...[t("Last value"), t("Last reading"), t("Errors"), t("Repairs in 30 days")].map((text) => [
        text,
        "number",
      ]),
    ];
    const more = () => {
      rows += 5 * PAGE_ROWS;
      drawChannels();
    };
    patch(
      list,
      found.length
        ? table(
            heads,
            found.slice(0, rows).map((channel) => channelRow(channel, isArchive(channel), timezone)),
            "stacked",
          )
        : h("p.empty", null, t("Nothing matches.")),
      found.length > rows && button(t("Show more"), more),
    );
  }

  async function poll() {
    if (signal.aborted) return;
    try {
      const [status, page] = await Promise.all([get("status"), getAll("channels", "channels")]);
      [channels, timezone] = [page.channels, status.timezone];
      patch(
        top,
        card(t("Service"), service(status)),
        status.links.length > 0 &&
          card(t("Links"), h("ul.items.long", null, status.links.map(linkItem))),
      );
      patch(trouble);
      drawChannels();
    } catch (error) {
      patch(trouble, problem(error));
    }
    setTimeout(poll, Math.max(3000, 10 * (channels?.length ?? 0)));
  }

  poll();
  watch(drawChannels, signal);
  return h(
    "div.stack",
    null,
    trouble,
    top,
    h("section.card", null, h("div.heading", null, h("h2", null, t("Channels")), filter), list),
  );
}
