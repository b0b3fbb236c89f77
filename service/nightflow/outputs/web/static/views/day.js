// One day's formula, with that day's numbers put in.
import { h } from "../dom.js";
import { exact, number, percent, said, t } from "../words.js";
import { about, intervalText } from "./marks.js";

const fraction = (above, below) =>
  h("span.fraction", null, h("span", null, above), h("span", null, below));
const sign = (name, index) => [h("i", null, name), index && h("sub", null, index)];

function step(name, ...terms) {
  const parts = terms.filter(Boolean).map((term, n) => h("span.term", null, n > 0 && "= ", term));
  return h("div.step", null, h("p.muted.small", null, name), h("p.formula", null, parts));
}

function formula(record, exponent) {
  const [k, reference, s] = [record.k_night, record.k_reference, record.k_leak].map((value) =>
    number(value, 3),
  );
  const withHeads = record.day_head_m != null;
  const [night, whole, ref] = [t("night"), t("day"), t("ref")];
  const power = (above, below) => [
    "(",
    fraction(above, below),
    ")",
    h("sup", null, exact(exponent)),
  ];
  const flow = (value) => number(value, value >= 1000 ? 0 : value >= 100 ? 1 : value >= 1 ? 2 : 4);
  const total = record.day_flow_m3h * record.hours;
  return [
    step(
      t("Mean flow of the night over that of the day, m³/h"),
      sign("K"),
      fraction(sign("q", night), sign("q", whole)),
      fraction(flow(record.night_flow_m3h), flow(record.day_flow_m3h)),
      h("b", null, k),
    ),
    withHeads &&
      step(
        t("A leak's own coefficient, from the heads in m"),
        sign("s"),
        power(sign("H", night), sign("H", whole)),
        power(number(record.night_head_m, 2), number(record.day_head_m, 2)),
        h("b", null, s),
      ),
    record.leak_m3 != null &&
      step(
        t("Leak by formula {n}, from the day's supply Q", { n: record.formula }),
        [
          sign("Q"),
          " · ",
          fraction(
            [sign("K"), " − ", sign("K", ref)],
            [withHeads ? sign("s") : "1", " − ", sign("K", ref)],
          ),
        ],
        [
          flow(total),
          " · ",
          fraction(`${k} − ${reference}`, `${withHeads ? s : "1"} − ${reference}`),
          record.status === "below_reference" && [" < 0 → ", h("b", null, `0 ${t("m³")}`)],
        ],
        record.status !== "below_reference" && [
          h("b.whole", null, `${number(record.leak_m3)} ${t("m³")}`),
          h("span.muted", null, ` (${percent(record.leak_percent)})`),
        ],
      ),
  ];
}

export function dayWorking(record, exponent) {
  if (!record)
    return h("p.muted", null, t("This day has no result: it has not ended, or has no readings."));
  return [
    record.status !== "ok" &&
      h(
        "p.notice",
        null,
        record.leak_m3 == null && h("b", null, `${t("No estimate")}. `),
        said(record.reason, record.reason_code),
      ),
    record.k_night != null && formula(record, exponent),
    record.best_leak_m3 != null &&
      h(
        "div.step",
        null,
        h("p.muted.small", null, t("Best estimate, which also weighs the days before")),
        h(
          "p",
          null,
          h("b", null, about(record, `${number(record.best_leak_m3)} ${t("m³")}`)),
          " ",
          h("span.muted.small", null, intervalText(record)),
        ),
      ),
    record.warnings.length > 0 &&
      h(
        "ul.small",
        null,
        record.warnings.map((text, i) => h("li", null, said(text, record.warning_codes[i]))),
      ),
  ];
}
