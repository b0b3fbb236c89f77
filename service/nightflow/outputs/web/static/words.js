// Texts, messages, numbers and dates in the reader's language, from the service's catalogue.

const speech = { language: "en", texts: {}, codes: {}, formats: new Map() };
const SEPARATORS = { sentences: " ", lines: "\n" };
export const UNKNOWN = "–";

export function speak(language, texts = {}, codes = {}) {
  Object.assign(speech, { language, texts, codes, formats: new Map() });
}

export const spoken = () => speech.language;

/** English is the key to a text's translation. With two wordings, `values.n` chooses. */
export const t = (text, values = {}) => filledIn(speech.texts[text] ?? text, values);
export const tn = (one, many, values) =>
  filledIn(speech.texts[one] ?? (values.n === 1 ? one : many), values);

/** A message of the service. It stays in English if the catalogue lacks its code. */
export function said(english, coded) {
  try {
    return coded ? valueText(coded) : (english ?? "");
  } catch {
    return english;
  }
}

function filledIn(wording, values) {
  const forms = typeof wording === "string" ? { other: wording } : wording;
  const text = forms[formatter(Intl.PluralRules, {}).select(Number(values.n ?? 1))] ?? forms.other;
  return text.replace(/\{(\w+)(?::([.\w]+))?\}/g, (_, name, spec) => valueText(values[name], spec));
}

function valueText(value, spec = "") {
  if (value?.code === "text") return value.params.text;
  if (SEPARATORS[value?.code])
    return value.params.parts.map((part) => valueText(part)).join(SEPARATORS[value.code]);
  if (value?.code) return filledIn(speech.codes[value.code], value.params);
  if (typeof value !== "number") return spec === "date" ? day(value) : (value ?? UNKNOWN);
  const size = Math.abs(value);
  spec ||= size >= 1000 ? ".0f" : ".4g";
  const digits = Number(spec.slice(1, -1) || 6);
  const precision = spec.endsWith("f")
    ? { minimumFractionDigits: digits, maximumFractionDigits: digits }
    : { maximumSignificantDigits: digits };
  const options = { ...precision, useGrouping: size >= 1e4, roundingMode: "halfEven" };
  return formatter(Intl.NumberFormat, options).format(value);
}

function formatter(Kind, options) {
  const key = Kind.name + JSON.stringify(options);
  if (!speech.formats.has(key)) {
    speech.formats.set(
      key,
      new Kind(speech.language === "en" ? "en-GB" : speech.language.replace("_", "-"), options),
    );
  }
  return speech.formats.get(key);
}

/** By default to three figures, or to whole units. Unknown is a dash, never zero. */
export function number(value, decimals) {
  if (value == null || !Number.isFinite(value)) return UNKNOWN;
  const size = Math.abs(value);
  decimals ??= size >= 99.95 || !size ? 0 : size >= 9.995 ? 1 : 2;
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return formatter(Intl.NumberFormat, options).format(value).replace("-", "−");
}

// Two significant figures, and a third where the doubt allows: as nightflow/rounding.py.
function decimalsFor(value, doubt) {
  if (!value) return 0;
  const second = 1 - Math.floor(Math.log10(Math.abs(value) / 0.995));
  return Math.min(second + (doubt != null && doubt < 2 * 10 ** -second), 3);
}

function toDecimals(value, decimals, round = Math.round) {
  const scale = 10 ** decimals;
  return number(round(Number((value * scale).toFixed(6))) / scale + 0, Math.max(decimals, 0));
}

/** An estimate, rounded to what its doubt supports. `doubt` is half its interval's width. */
export function estimate(value, doubt) {
  return Number.isFinite(value) ? toDecimals(value, decimalsFor(value, doubt)) : UNKNOWN;
}

/** An interval's `{ low, high }`, to the same place and rounded outwards. */
export function bounds(low, high) {
  const decimals = decimalsFor(Math.max(Math.abs(low), Math.abs(high)), (high - low) / 2);
  return {
    low: toDecimals(low, decimals, Math.floor),
    high: toDecimals(high, decimals, Math.ceil),
  };
}

/** With the decimals that it has, up to `most`. */
export function exact(value, most = 3) {
  if (value == null) return UNKNOWN;
  return formatter(Intl.NumberFormat, { maximumFractionDigits: most }).format(value);
}

export const percent = (value) => (value == null ? UNKNOWN : t("{n}%", { n: number(value, 0) }));

// The service writes every time on the zone's own clock. Only its digits are read here, so the
// browser's time zone plays no part.
export function calendarText(iso, options) {
  const format = formatter(Intl.DateTimeFormat, { ...options, timeZone: "UTC" });
  return format.format(Date.parse(iso.slice(0, 10))).replace(/\sг\.$/, "");
}

export function day(iso) {
  return iso ? calendarText(iso, { day: "numeric", month: "short", year: "numeric" }) : UNKNOWN;
}

export const moment = (iso) => (iso ? `${day(iso)}, ${iso.slice(11, 16)}` : UNKNOWN);
export const between = (first, last) =>
  first === last ? day(first) : `${day(first)} – ${day(last)}`;

export function ago(seconds) {
  if (seconds == null) return t("never");
  if (seconds < 60) return t("just now");
  if (seconds < 7200) return t("{n} min ago", { n: Math.floor(seconds / 60) });
  if (seconds < 172800) return t("{n} h ago", { n: Math.floor(seconds / 3600) });
  return t("{n} days ago", { n: number(Math.floor(seconds / 86400), 0) });
}
