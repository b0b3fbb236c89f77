// The set-up screen's dialogs. Each shows the difference that it makes before it saves.
import { request } from "../api.js";
import { button, decimalOf, dialog, field, problem, select, waiting } from "../controls.js";
import { h, put } from "../dom.js";
import { exact, said, t } from "../words.js";
import { control, numberInput, SOURCES, UNITS } from "./setupfields.js";

export const ask = async (path, json) =>
  (await request(path, { method: "POST", json, waitMs: 120000 })).json();

const differenceOf = (lines) =>
  h(
    "pre.difference",
    null,
    lines.map((line) => h("div", { class: { "+": "added", "-": "removed" }[line[0]] }, line)),
  );

/** `changes()` gives what the form asks for, or null to undo the last save. */
export function changeDialog(setup, title, content, changes, { atOnce } = {}) {
  const proposal = () => ({ version: setup.version, changes: changes() });
  const anchor = h("div.stack", null, content);
  let reviewed = null;
  dialog(title, anchor, t("Review"), async (_, result) => {
    const asked = proposal();
    const isReviewed = reviewed === JSON.stringify(asked);
    review(null);
    if (isReviewed) {
      await ask("setup", asked);
      return setup.refresh();
    }
    const { difference } = await ask("setup/difference", asked);
    put(result, difference.length ? differenceOf(difference) : t("Nothing is changed."));
    if (difference.length) review(JSON.stringify(asked));
    confirm.scrollIntoView({ block: "nearest" });
    return true;
  });
  const form = anchor.closest("form");
  const confirm = form.querySelector(".row.end .primary");
  function review(what) {
    reviewed = what;
    confirm.textContent = what ? t("Save and apply") : t("Review");
  }
  form.parentNode.classList.add("setup");
  form.addEventListener("input", () => {
    review(null);
    form.querySelector(".difference")?.remove();
  });
  if (atOnce) form.requestSubmit();
}

/** The choice of a channel's link, which decides the fields that apply. */
function linkChoice(setup, entry) {
  const options = Object.entries(SOURCES).flatMap(([source, [table, key]]) =>
    (setup.tables[table] ?? []).map(({ name }) => ({ source, key: `${source}.${key}`, name })),
  );
  const at = entry ? options.findIndex(({ key, name }) => entry.values[key] === name) : 0;
  const choices = options.map(({ source, name }, n) => [n, `${name} (${source})`]);
  const input = select(null, [...choices, [-1, t("None of these")]], at);
  return { input, before: entry && options[at], chosen: () => options[input.value] };
}

/** Reads the meter with the form's settings, and compares with the number on its display. */
function comparison(setup, form) {
  const [shown, unit, result] = [numberInput(), h("select"), h("div.stack", { role: "status" })];
  const typed = (name) => result.closest("form").elements[name];
  const offerUnits = () => {
    const units = UNITS[typed("kind").value] ?? [];
    const own = units === UNITS.counter ? units : [typed("unit").value.trim(), ...units];
    const wanted = [...new Set(own.filter(Boolean))];
    if (String(wanted) !== String([...unit.options].map(({ value }) => value)))
      put(unit, wanted.map((value) => h("option", { value }, value)));
  };
  const use = (change) => {
    for (const [key, value] of Object.entries(change))
      (typed(`modbus.${key}`) ?? typed(key)).value = value;
    result.dispatchEvent(new Event("input", { bubbles: true }));
    read();
  };
  const suggestion = ({ change, value }, unitName) => {
    const keys = Object.entries(change).map(([key, to]) => `${key} = ${to}`);
    const text = h("p", null, h("code", null, keys.join(", ")), ` → ${exact(value)} ${unitName}`);
    return h("div.offer", null, text, button(t("Use these"), () => use(change)));
  };
  async function read() {
    if (!result.closest("form").reportValidity()) return;
    const number = decimalOf(shown.value).replace(/^\./, "0.");
    const changes = form.changes();
    put(result, waiting(t("Reading the meter…")));
    try {
      const got = await ask("setup/reading", {
        version: setup.version,
        changes,
        channel: changes[0].name,
        display: number ? { number, unit: unit.value } : null,
      });
      const verdict = got.agrees
        ? h("b", null, `✓ ${t("It agrees with the display.")}`)
        : h("span.mark.warning", null, t("It differs from the display."));
      put(
        result,
        got.error && problem({ message: said(got.error, got.error_code) }),
        got.value != null && h("p.big", null, `${exact(got.value)} ${got.unit}`),
        got.agrees != null && h("p", null, verdict),
        got.suggestions.map((each) => suggestion(each, got.unit)),
      );
    } catch (error) {
      put(result, problem(error));
    }
    result.scrollIntoView({ block: "nearest" });
  }
  const node = h(
    "div.notice.stack.compare",
    null,
    h(
      "div.fields",
      null,
      field(t("The meter's display shows"), shown),
      field(t("Unit on the display"), unit),
      button(t("Read the meter"), read),
    ),
    result,
  );
  // A verdict holds only for the settings that it was read with.
  return { node, changed: () => (offerUnits(), put(result)) };
}

/** Adds an entry to a table or, given `entry`, edits it. */
export function entryDialog(setup, title, table, specs, entry) {
  const name = !entry && h("input", { required: true, maxlength: 200, autocomplete: "off" });
  const controls = specs
    .filter(({ key, onlyIfSet }) => !onlyIfSet || entry?.values[key] != null)
    .map((spec) => ({ key: spec.key, ...control(spec, entry) }));
  const link = table === "channels" && linkChoice(setup, entry);
  const applies = (key) => !link || !key.includes(".") || key.startsWith(`${link.chosen()?.source}.`);
  const changes = () => {
    const values = {};
    const set = (key, value) => {
      const isSame = JSON.stringify(value) === JSON.stringify(entry?.values[key] ?? null);
      if (value !== undefined && !isSame) values[key] = value;
    };
    for (const { key, read } of controls) if (!link || !key.includes(".")) set(key, read());
    if (link) {
      const chosen = link.chosen();
      if (link.before && link.before.source !== chosen?.source) values[link.before.source] = null;
      if (chosen) set(chosen.key, chosen.name);
      for (const { key, read } of controls) if (key.includes(".") && applies(key)) set(key, read());
    }
    const action = entry ? "edit" : "add";
    return [{ table, name: entry?.name ?? name.value.trim(), action, values }];
  };
  const compare = link && comparison(setup, { changes });
  const showFields = () => {
    for (const { key, node } of controls)
      node.hidden = node.querySelector("input, select").disabled = !applies(key);
    compare.node.hidden = !link.chosen();
    compare.changed();
  };
  const content = h(
    "div.stack",
    link ? { oninput: showFields } : null,
    h(
      "div.fields",
      null,
      name && field(t("Name"), name),
      link && field(t("Read over"), link.input),
      controls.map(({ node }) => node),
    ),
    link && compare.node,
    link &&
      entry &&
      h("p.muted.small", null, t("A new unit or scale applies to the stored readings too.")),
  );
  changeDialog(setup, title, content, changes);
  if (link) showFields();
}
