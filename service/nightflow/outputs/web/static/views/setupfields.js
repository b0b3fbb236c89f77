// The fields of each table that the page can edit. The service has the list of allowed keys.
import { decimalInput, decimalOf, field, select } from "../controls.js";
import { h } from "../dom.js";
import { t } from "../words.js";

const METERS = ["counter", "volume", "flow"];
/** For each source's table in a channel: the table of its links, and the key that names one. */
export const SOURCES = {
  modbus: ["buses", "bus"],
  mqtt: ["brokers", "broker"],
  opcua: ["opcua_servers", "server"],
};
export const UNITS = {
  counter: ["m3", "L", "gal", "ft3"],
  volume: ["m3", "L", "gal", "ft3"],
  flow: ["m3/h", "L/s", "L/min", "gal/min"],
  pressure: ["bar", "m", "kPa", "MPa", "psi"],
  level: ["m", "cm", "mm"],
};

const of = (form) => (key, label, more) => ({ form, key, label, ...more });
const [text, number, secret, limit] = ["text", "number", "secret", "limit"].map(of);
const choice = (key, label, options, more) => of("choice")(key, label, { options, ...more });
const names = (key, label, options) => of("names")(key, label, { options });
const required = true;

export const limitFields = () => [
  limit("alarms.leak_percent", t("Leak, % of supply")),
  limit("alarms.leak_m3", t("Leak, m³ a day")),
  limit("alarms.best_leak_m3", t("Best estimate, m³ a day")),
  limit("alarms.night_flow_m3h", t("Night flow, m³/h")),
  limit("alarms.head_low_m", t("Lowest head, m")),
  limit("alarms.head_high_m", t("Highest head, m")),
  number("alarms.nights", t("Nights in a row over a leak limit"), { placeholder: 1 }),
];

function channelFields({ choices }) {
  const kinds = [
    ["counter", t("counter")],
    ["flow", t("flow")],
    ["pressure", t("pressure")],
    ["level", t("level")],
    ["volume", t("volume")],
  ];
  const tables = [
    ["holding", t("Holding registers")],
    ["input", t("Input registers")],
  ];
  return [
    choice("kind", t("What it measures"), kinds, { required }),
    text("unit", t("Unit"), { required, offers: [...new Set(Object.values(UNITS).flat())] }),
    number("scale", t("Scale"), { placeholder: 1, hint: t("Value = raw × scale + offset") }),
    number("offset", t("Offset"), { placeholder: 0 }),
    number("max_flow_m3h", t("Largest flow, m³/h")),
    number("modbus.unit_id", t("Device address"), { placeholder: 1 }),
    choice("modbus.table", t("Register table"), tables),
    number("modbus.address", t("Register address, from 0")),
    number("modbus.register", t("Register number"), { onlyIfSet: true }),
    choice("modbus.type", t("Number type"), choices.types),
    choice("modbus.order", t("Byte order"), choices.orders),
    choice("modbus.profile", t("Or a device profile"), choices.profiles),
    text("modbus.point", t("The profile's point")),
    text("mqtt.topic", t("MQTT topic"), { required }),
    text("mqtt.value", t("Path to the value in JSON")),
    text("mqtt.time", t("Path to the time in JSON")),
    text("mqtt.preset", t("Device preset")),
    text("opcua.node", t("Node id"), {
      required,
      placeholder: "ns=2;s=Outlet.Flow",
      hint: t("To list the server's variables, read i=85."),
    }),
  ];
}

function zoneFields({ tables }) {
  const channels = (kinds) =>
    tables.channels.filter(({ values }) => kinds.includes(values.kind)).map(({ name }) => name);
  return [
    text("label", t("Description")),
    choice("type", t("What the meters feed"), [
      ["station", t("A network")],
      ["building", t("One building")],
    ]),
    names("inflow", t("Meters into the zone"), channels(METERS)),
    names("outflow", t("Meters out of the zone"), channels(METERS)),
    choice("pressure", t("Pressure channel"), channels(["pressure"])),
    number("population", t("Number of residents")),
    number("connections", t("Service connections")),
    number("mains_km", t("Length of mains, km")),
    number("tariff_per_m3", t("Price of 1 m³")),
  ];
}

export function fieldsOf(table, setup) {
  const address = t("Address");
  const login = [text("username", t("User name")), secret("password", t("Password"))];
  return {
    "": () => [
      text("timezone", t("Time zone"), { required, offers: Intl.supportedValuesOf?.("timeZone") }),
      text("currency", t("Currency")),
    ],
    buses: () => [
      text("url", address, { required, hint: "tcp://192.168.1.10:502, rtu:///dev/ttyUSB0?baud=9600" }),
      number("poll_s", t("Seconds between polls"), { placeholder: 10 }),
      number("timeout_s", t("Seconds to wait for a reply"), { placeholder: 1 }),
    ],
    brokers: () => [secret("url", address, { hint: "mqtt://127.0.0.1:1883", plain: true }), ...login],
    opcua_servers: () => [
      text("url", address, { required, hint: "opc.tcp://192.168.1.10:4840" }),
      choice("security", t("Security"), ["none", "sign", "sign_and_encrypt"], {
        hint: t("Certificates are named in the file itself."),
      }),
      ...login,
    ],
    channels: () => channelFields(setup),
    zones: () => zoneFields(setup),
    notify: () => [
      secret("webhook", t("Webhook address"), { plain: true }),
      secret("secret", t("Signing secret"), { hint: t("At least 16 characters") }),
      secret("apprise", t("Or an apprise address"), { hint: "mailtos://…, tgram://…", plain: true }),
      choice("severity", t("Lowest severity sent"), [
        ["warning", t("Warning")],
        ["critical", t("Critical")],
      ]),
      choice("language", t("Language of notices"), [
        ["en", "English"],
        ["ru", "Русский"],
      ]),
    ],
  }[table]();
}

export const numberInput = (attributes) =>
  decimalInput({ pattern: "\\s*-?[0-9]*[.,]?[0-9]+(e-?[0-9]+)?\\s*", ...attributes });
const numberOf = (input) => (input.value.trim() ? Number(decimalOf(input.value)) : null);
const group = (label, ...content) => h("fieldset", null, h("legend", null, label), content);

/** `{ node, read }`. `read()` gives the value, null for none, or undefined to leave it as it is. */
export function control(spec, entry) {
  const { form, key: name, label, hint, placeholder } = spec;
  const value = entry?.values[name];
  const common = { name, placeholder, required: spec.required, autocomplete: "off" };
  const labelled = (input, read, ...more) => ({ node: field(label, [input, more], hint), read });
  if (form === "number") {
    const input = numberInput({ ...common, value });
    return labelled(input, () => numberOf(input));
  }
  if (form === "limit") {
    const levels = typeof value === "object" ? value : { warning: value };
    const inputs = Object.entries({ warning: t("Warning"), critical: t("Critical") }).map(
      ([level, word]) =>
        numberInput({ value: levels[level], placeholder: word, "aria-label": `${label}: ${word}` }),
    );
    const read = () => {
      if (inputs.every((input) => input.value === input.defaultValue)) return undefined;
      const [warning, critical] = inputs.map(numberOf);
      return critical == null ? warning : { ...(warning != null && { warning }), critical };
    };
    return { node: group(label, h("div.pair", null, inputs)), read };
  }
  if (form === "names") {
    const chosen = [value ?? []].flat();
    const boxes = [...new Set([...chosen, ...spec.options])].map((each) =>
      h("input", { type: "checkbox", value: each, checked: chosen.includes(each) }),
    );
    const read = () => {
      const ticked = boxes.filter((box) => box.checked).map((box) => box.value);
      return ticked.length ? ticked : null;
    };
    const list = boxes.map((box) => h("label.check", null, box, box.value));
    return { node: group(label, h("div.ticks", null, list.length ? list : "–")), read };
  }
  if (form === "choice") {
    const options = spec.options.map((each) => (Array.isArray(each) ? each : [each, each]));
    if (value != null && !options.some(([each]) => each === value)) options.push([value, value]);
    const input = select({ name }, spec.required ? options : [["", "–"], ...options], value);
    return labelled(input, () => input.value || null);
  }
  if (form === "secret") {
    const input = h("input", {
      name,
      type: spec.plain ? "text" : "password",
      autocomplete: spec.plain ? "off" : "new-password",
      placeholder: entry?.hidden.includes(name) && t("set, and not shown"),
    });
    return labelled(input, () => (spec.plain ? input.value.trim() : input.value) || undefined);
  }
  const list = spec.offers && `offers-${name}`;
  const input = h("input", { ...common, value, list, autocapitalize: "off" });
  const offers = spec.offers?.map((each) => h("option", { value: each }));
  const read = () => (input.value === value ? value : input.value.trim() || null);
  return labelled(input, read, list && h("datalist", { id: list }, offers));
}
