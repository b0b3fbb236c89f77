// The button for the report on the utility or a group of zones.
import { get, request, save } from "../api.js";
import { attempt, button, dateInput, dialog, field, select, waiting } from "../controls.js";
import { h, put } from "../dom.js";
import { live } from "../live.js";
import { spoken, t } from "../words.js";

const DAY_MS = 86400000;
const before = (iso, days) => new Date(Date.parse(iso) - days * DAY_MS).toISOString().slice(0, 10);

async function ask() {
  const { groups } = await get("groups");
  const days = [...live.zones.values()].map((zone) => zone.date).filter(Boolean);
  const last = days.sort().pop() ?? before(new Date().toISOString(), 1);
  const choices = [["", t("All zones")], ...groups.map((g) => [g.group, g.label || g.group])];
  const content = [
    groups.length > 0 && field(t("Zones"), select({ name: "group" }, choices, "")),
    h(
      "div.row",
      null,
      field(t("From"), dateInput({ name: "from", value: before(last, 29) })),
      field(t("To"), dateInput({ name: "to", value: last })),
    ),
  ];
  dialog(t("Leak report"), content, t("Download"), async (values, result) => {
    put(result, waiting());
    const query = { ...values, lang: spoken() };
    const response = await request("report", { query, waitMs: 400000 });
    await save(response, `leak-report-${values.from}-${values.to}.html`);
  });
}

export const reportButton = () => button(t("Report"), () => attempt(ask));
