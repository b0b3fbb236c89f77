// The forms of an operator's steps on leaks.
import { post, request } from "../api.js";
import { dateInput, decimalInput, decimalOf, dialog, field, select } from "../controls.js";
import { h, put } from "../dom.js";
import { live } from "../live.js";
import { said, t } from "../words.js";

const path = (leak, rest) => `leaks/${encodeURIComponent(leak.id)}/${rest}`;
const commentField = () => field(t("Comment"), h("textarea", { name: "comment", maxlength: 2000 }));
const titled = (title, leak) => `${title}: ${leak.zone}`;

export const causeNames = () => ({
  use: t("Customers' use"),
  valve: t("An open valve"),
  meter: t("A meter fault"),
  other: t("Something else"),
});

/** Today on the zone's clock, by the service's time if the zone has told it. */
function today(name) {
  const zone = live.zones.get(name);
  const now = zone?.last_reading ? Date.parse(zone.last_reading) + 1000 * zone.age_s : Date.now();
  return new Intl.DateTimeFormat("sv", { timeZone: zone?.timezone }).format(now);
}

export function assignDialog(leak, crews, done) {
  const name = h("input", { name: "assignee", maxlength: 200, list: "crews", value: leak.assignee });
  const known = crews.map((value) => h("option", { value }));
  const content = [
    field(t("Crew or person"), name, t("Leave it empty to assign it to nobody.")),
    h("datalist", { id: "crews" }, known),
    commentField(),
  ];
  dialog(titled(t("Assign"), leak), content, t("Save"), async (values) => {
    await post(path(leak, "assign"), values);
    await done();
  });
}

export function repairDialog(leak, done) {
  const content = [
    h("p.muted", null, t("The flow of the following week shows what the repair saved.")),
    h(
      "div.fields",
      null,
      field(
        t("Date of the repair"),
        dateInput({ name: "date", value: leak.ended_at?.slice(0, 10) ?? today(leak.zone) }),
      ),
      field(
        t("Time, if known"),
        h("input", { name: "clock", type: "time" }),
        t("Times are on the zone's own clock."),
      ),
    ),
    commentField(),
  ];
  const submit = async ({ date, clock, comment }) => {
    await post(path(leak, "repair"), { time: clock ? `${date}T${clock}` : date, comment });
    await done();
  };
  dialog(titled(t("Record a repair"), leak), content, t("Save"), submit);
}

export function dismissDialog(leak, done) {
  const content = [
    h("p.muted", null, t("Its flow is taken out of the zone's losses. This can be undone.")),
    field(t("What it really is"), select({ name: "cause" }, Object.entries(causeNames()))),
    commentField(),
  ];
  dialog(titled(t("Dismiss"), leak), content, t("Dismiss"), async (values) => {
    await post(path(leak, "dismiss"), values);
    await done();
  });
}

export function undoDialog(leak, entry, text, done) {
  dialog(titled(t("Undo a step"), leak), h("p.said", null, text), t("Undo"), async () => {
    await request(path(leak, `steps/${entry.step}`), { method: "DELETE" });
    await done();
  });
}

export function openDialog(zone, done) {
  const names = zone ? [zone] : [...live.zones.keys()].sort((a, b) => a.localeCompare(b));
  const choices = names.map((name) => [name, name]);
  const content = [
    h("p.muted", null, t("For a leak that the flow has not shown, such as one seen in the street.")),
    field(t("Zone"), select({ name: "zone" }, choices)),
    h(
      "div.fields",
      null,
      field(t("Runs since"), dateInput({ name: "started_at", value: today(names[0]) })),
      field(t("Size, m³/h, if known"), decimalInput({ name: "size_m3h" })),
    ),
    commentField(),
  ];
  dialog(t("Open a leak"), content, t("Save"), async ({ size_m3h: size, ...values }) => {
    await post("leaks", { ...values, size_m3h: Number(decimalOf(size)) || null });
    await done();
  });
}

export function repairLogDialog(done) {
  const orders = [
    ["", t("As the file shows")],
    ["dmy", t("Day first")],
    ["mdy", t("Month first")],
  ];
  const content = [
    h(
      "p.muted",
      null,
      t("A CSV or XLSX table with a zone, a date and a comment. Importing it twice changes nothing."),
    ),
    field(t("File"), h("input", { type: "file", name: "file", required: true })),
    field(t("Dates such as 01/02/2025"), select({ name: "date_order" }, orders)),
  ];
  const submit = async ({ file, date_order: order }, result) => {
    const query = { name: file.name, date_order: order };
    const options = { method: "POST", query, body: file, waitMs: 400000 };
    const stored = await (await request("files/repairs", options)).json();
    put(
      result,
      h("p.notice", { role: "status" }, t("New repairs: {new}. Already stored: {repeated}.", stored)),
      stored.notes.map((note, n) => h("p.notice.doubt", null, said(note, stored.note_codes[n]))),
    );
    await done();
    return true;
  };
  dialog(t("Import a repair log"), content, t("Import"), submit);
}
