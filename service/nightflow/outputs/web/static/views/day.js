// One day's formula, with that day's numbers put in.
import { bestOf, doubtOf, restatedOf } from "../days.js";
import { h } from "../dom.js";
import { estimate, exact, number, percent, said, t } from "../words.js";
import { about, rangeText } from "./marks.js";

const fraction = (above, below) =>
  h("span.fraction", null, h("span", null, above), h("span", null, below));
const sign = (name, index) => [h("i", null, name), index && h("sub", null, index)];

function step(name, ...terms) {
  const parts = terms.filter(Boolean).map((term, n) => h("span.term", null, n > 0 && "= ", term));
  return h("div.step", null, h("p.muted.small", null, name), h("p.formula", null, parts));
}

const STORED_DECIMALS = 6;

/** The day's numbers as texts, and whether each step gives what it shows from those before it. */
function written(record, exponent, moreOfK, moreOfRest) {
  const texts = {};
  const shown = (name, value, decimals) => {
    const digits = Math.min(decimals, STORED_DECIMALS);
    texts[name] = number(value, digits);
    return Number(value?.toFixed(digits));
  };
  const flow = (name, value) =>
    shown(name, value, moreOfRest + (value >= 1000 ? 0 : value >= 100 ? 1 : value >= 1 ? 2 : 4));
  const head = (name, value) => shown(name, value, 2 + moreOfRest);
  const decimals = 3 + moreOfK;
  const gives = (worked, value) => Number(worked.toFixed(decimals)) === value;
  const [night, whole] = [flow("night", record.night_flow_m3h), flow("day", record.day_flow_m3h)];
  const [k, s] = [shown("k", record.k_night, decimals), shown("s", record.k_leak, decimals)];
  const heads = head("nightHead", record.night_head_m) / head("dayHead", record.day_head_m);
  const reference = record.k_reference;
  // With as many decimals as the K that it is taken from, or all its own.
  const isShort = Number(reference?.toFixed(decimals)) === reference;
  texts.reference = isShort ? number(reference, decimals) : exact(reference, STORED_DECIMALS);
  const leak = (flow("supply", whole * record.hours) * (k - reference)) / (s - reference);
  const agrees =
    gives(night / whole, k) &&
    (!heads || !s || gives(heads ** exponent, s)) &&
    (record.status !== "ok" || number(leak) === number(record.leak_m3)) &&
    (record.status !== "below_reference" || k < reference);
  return { ...texts, agrees };
}

/** With the fewest digits that let a person redo the day. */
function operands(record, exponent) {
  const more = [0, 1, 2, 3];
  const tries = more.flatMap((ofK) => more.map((ofRest) => written(record, exponent, ofK, ofRest)));
  return tries.find(({ agrees }) => agrees) ?? written(record, exponent, 3, STORED_DECIMALS);
}

function formula(record, exponent) {
  const texts = operands(record, exponent);
  const { k, reference, s } = texts;
  const withHeads = record.day_head_m != null;
  const [night, whole, ref] = [t("night"), t("day"), t("ref")];
  const power = (above, below) => [
    "(",
    fraction(above, below),
    ")",
    h("sup", null, exact(exponent)),
  ];
  const isAsMetered =
    Math.abs((record.day_flow_m3h * record.hours) / record.supplied_m3 - 1) < 1e-4;
  return [
    step(
      t("Mean flow of the night over that of the day, m³/h"),
      sign("K"),
      fraction(sign("q", night), sign("q", whole)),
      fraction(texts.night, texts.day),
      h("b", null, k),
    ),
    withHeads &&
      step(
        t("A leak's own coefficient, from the heads in m"),
        sign("s"),
        power(sign("H", night), sign("H", whole)),
        power(texts.nightHead, texts.dayHead),
        h("b", null, s),
      ),
    record.leak_m3 != null &&
      step(
        isAsMetered
          ? t("The day's supply over its {n} hours, m³", { n: record.hours })
          : t("The day's supply over its {n} hours, with excluded ones taken as usual, m³", {
              n: record.hours,
            }),
        sign("Q"),
        [sign("q", whole), ` · ${exact(record.hours)}`],
        `${texts.day} · ${exact(record.hours)}`,
        h("b", null, texts.supply),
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
          texts.supply,
          " · ",
          fraction(`${k} − ${reference}`, `${withHeads ? s : "1"} − ${reference}`),
          record.status === "below_reference" && [" < 0 → ", h("b", null, `0 ${t("m³")}`)],
        ],
        record.status !== "below_reference" && [
          h("b.whole", null, `${number(record.leak_m3)} ${t("m³")}`),
          isAsMetered && h("span.muted", null, ` (${percent(record.leak_percent)})`),
        ],
      ),
  ];
}

function estimated(name, { loss, low, high, calibrated }) {
  const text = `${estimate(loss, doubtOf(low, high))} ${t("m³")}`;
  return h(
    "div.step",
    null,
    h("p.muted.small", null, name),
    h(
      "p",
      null,
      h("b", null, about({ calibrated }, text, loss)),
      " ",
      h("span.muted.small", null, rangeText(low, high)),
    ),
  );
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
      estimated(t("Best estimate, which also weighs the days before"), bestOf(record)),
    record.restated_leak_m3 != null &&
      estimated(t("As known now, with bursts, later days and calibrations"), restatedOf(record)),
    record.warnings.length > 0 &&
      h(
        "ul.small",
        null,
        record.warnings.map((text, i) => h("li", null, said(text, record.warning_codes[i]))),
      ),
  ];
}
