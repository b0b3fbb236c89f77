// Setting a station up: links, meters, zones with their limits, and notices.
import { get, getAll, request, save } from "../api.js";
import { attempt, button, dialog, problem, tag, waiting, zoneLink } from "../controls.js";
import { h, patch, put } from "../dom.js";
import { live, watch } from "../live.js";
import { session, whyReadOnly } from "../session.js";
import { ago, exact, said, t } from "../words.js";
import { fieldsOf, limitFields, SOURCES } from "./setupfields.js";
import { changeDialog, entryDialog } from "./setupforms.js";

const REFRESH_MS = 2000;
const MOST_ROWS = 50;
const TEMPLATE = [
  "zone,label,population,connections,mains_km,leak_percent,kind,unit,scale,bus,unit_id,table,address,number_type",
  "north,North district,5200,900,14.5,30,counter,L,10,cabinet,1,input,0,u32",
];

/** Above the overview, until a zone has had a reading. */
export function setupInvitation(signal) {
  const node = h("div");
  watch(() => {
    const isNew = live.loaded && [...live.zones.values()].every((zone) => zone.age_s == null);
    patch(
      node,
      isNew &&
        session.role === "admin" &&
        h(
          "div.card.offer.invitation",
          null,
          h("p", null, t("No zone has readings yet. Connect a meter and make a zone of it.")),
          h("a.button.primary", { href: "#/setup" }, t("Set up this station")),
        ),
    );
  }, signal);
  return node;
}

export function setupScreen({ signal }) {
  const node = h("div.stack.setup", null, waiting());
  const whole = new Set();
  let [setup, channels] = [null, new Map()];

  async function refresh() {
    try {
      setup = { ...(await get("setup")), refresh };
      draw();
    } catch (error) {
      setup = null;
      patch(node, problem(error));
    }
  }

  async function followValues() {
    const page = await getAll("channels", "channels").catch(() => ({ channels: [] }));
    channels = new Map(page.channels.map((each) => [each.channel, each]));
    if (signal.aborted) return;
    draw();
    setTimeout(followValues, REFRESH_MS);
  }

  const readOnly = () =>
    whyReadOnly() ?? (setup.read_only && said(setup.read_only, setup.read_only_code));
  /** Each dialog starts from the file as it is by then. */
  const action = (text, open, attributes) =>
    button(text, () => refresh().then(() => setup && open()), {
      disabled: !!readOnly(),
      ...attributes,
    });
  const edit = (text, table, name, specs = () => fieldsOf(table, setup)) =>
    action(text, () => {
      const entry = setup.tables[table].find((each) => each.name === name);
      if (entry) entryDialog(setup, name || t("This station"), table, specs(), entry);
    });
  const add = (text, table) =>
    setup.tables[table] &&
    action(text, () => entryDialog(setup, text, table, fieldsOf(table, setup)));
  const confirm = (title, changes) =>
    changeDialog(setup, title, null, () => changes, { atOnce: true });

  function rows(table, describe, more = () => null) {
    const entries = setup.tables[table] ?? [];
    const shown = whole.has(table) ? entries : entries.slice(0, MOST_ROWS);
    const row = ({ name, values }) =>
      h(
        "li.offer",
        { "data-key": `${table}.${name}` },
        h("div", null, h("b", null, name), " ", describe(values, name)),
        h(
          "div.row",
          null,
          more(name),
          edit(t("Edit"), table, name),
          action(t("Remove"), () =>
            confirm(`${t("Remove")}: ${name}`, [{ table, name, action: "remove" }]),
          ),
        ),
      );
    const showAll = () => (whole.add(table), draw());
    return [
      shown.map(row),
      shown.length < entries.length && h("li", null, button(t("Show all"), showAll)),
    ];
  }

  const muted = (...parts) => h("span.muted", null, parts.filter(Boolean).join(" · "));

  function meter(values, name) {
    const link = Object.entries(SOURCES).map(([source, [, key]]) => values[`${source}.${key}`]);
    const { value, unit, age_s: age, quality, error, error_code: coded } = channels.get(name) ?? {};
    return [
      muted(...link),
      h(
        "div",
        null,
        value == null
          ? tag(t("no reading yet"))
          : [
              h("span.reading", null, `${exact(value)} ${unit}`),
              " ",
              quality === "good" ? muted(ago(age)) : tag(ago(age), "stale"),
            ],
      ),
      error && h("div.small", null, h("span.mark.warning", null, t("Error")), " ", said(error, coded)),
    ];
  }

  function zone(values, name) {
    const limits = limitFields()
      .filter(({ key }) => values[key] != null)
      .map(({ key, label }) => {
        const levels = typeof values[key] === "object" ? Object.values(values[key]) : [values[key]];
        return `${label}: ${levels.map((level) => exact(level)).join(" / ")}`;
      });
    return [
      muted(values.label, [values.inflow].flat().join(", ")),
      " ",
      h("a", { href: zoneLink(name) }, t("Open the zone")),
      h("div.small", null, limits.length ? limits.join(" · ") : muted(t("No limits of its own"))),
    ];
  }

  async function sendNotice(target) {
    const result = h("div", { role: "status" }, waiting(t("Sending a test notice…")));
    dialog(target, result);
    try {
      // A slow gateway may take a minute to load apprise, and a target as long to answer.
      await request("setup/notice", { method: "POST", json: { target }, waitMs: 120000 });
      put(result, h("p", null, t("The test notice was delivered.")));
    } catch (error) {
      put(result, problem(error));
    }
  }

  function sheetDialog() {
    const onchange = ({ target }) =>
      attempt(async () => {
        const [body] = target.files;
        if (!body) return;
        target.closest("dialog").close();
        const options = { method: "POST", query: { name: body.name }, body, waitMs: 120000 };
        const { changes } = await (await request("files/zones", options)).json();
        confirm(body.name, changes);
      });
    const template = () => save(new Response(`${TEMPLATE.join("\r\n")}\r\n`), "zones.csv");
    dialog(t("Zones from a spreadsheet"), [
      h("p", null, t("A CSV or XLSX file with a row for each zone, and its meter if that is new.")),
      h("p", null, button(t("Download a template"), template, { class: "link" })),
      h("input", { type: "file", "aria-label": t("Zones from a spreadsheet"), onchange }),
    ]);
  }

  const step = (number, title, hint, items, ...buttons) =>
    h(
      "section.card.stack",
      { "data-key": `step-${number}` },
      h("div.heading", null, h("h2", null, `${number}. ${title}`), h("div.row", null, buttons)),
      items.flat(2).some(Boolean) ? h("ul.items.own", null, items) : h("p.muted", null, hint),
    );

  function draw() {
    if (!setup) return;
    const notice = readOnly() && h("p.notice", { role: "status" }, readOnly());
    if (!setup.tables) return patch(node, notice);
    patch(
      node,
      h(
        "div.heading",
        null,
        h(
          "div",
          null,
          h("h1", null, t("Set-up")),
          h("p.muted.small", null, `${setup.tables[""][0].values.timezone} · ${setup.path}`),
        ),
        h(
          "div.row",
          null,
          edit(t("Time zone"), "", ""),
          setup.can_undo &&
            action(t("Undo the last change"), () => confirm(t("Undo the last change"), null)),
        ),
      ),
      notice,
      step(
        1,
        t("Links"),
        t("How the gateway reaches its meters."),
        [
          rows("buses", (values) => muted("Modbus", values.url)),
          rows("brokers", () => muted("MQTT")),
          rows("opcua_servers", (values) => muted("OPC UA", values.url)),
        ],
        add(t("Add a Modbus bus"), "buses"),
        add(t("Add an MQTT broker"), "brokers"),
        add(t("Add an OPC UA server"), "opcua_servers"),
      ),
      step(
        2,
        t("Meters"),
        t("Add each meter and pressure transducer, and compare it with its display."),
        rows("channels", meter),
        add(t("Add a meter"), "channels"),
      ),
      step(
        3,
        t("Zones and limits"),
        t("A zone is the network or building behind one or more meters."),
        rows("zones", zone, (name) => edit(t("Limits"), "zones", name, limitFields)),
        add(t("Add a zone"), "zones"),
        action(t("Zones from a spreadsheet"), sheetDialog),
      ),
      step(
        4,
        t("Notices"),
        t("Where alarms are sent."),
        rows(
          "notify",
          () => null,
          (name) =>
            button(t("Send a test notice"), () => sendNotice(name), { disabled: !!whyReadOnly() }),
        ),
        add(t("Add a recipient"), "notify"),
      ),
    );
  }

  refresh().then(() => setup && followValues());
  return node;
}
