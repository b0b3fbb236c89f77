// Requests. Paths are relative, so the page also works under a proxy's prefix.
import { recall } from "./memory.js";
import { said, t } from "./words.js";

const WAIT_MS = 30000;

export class Refusal extends Error {
  /** `status` is 0 where nothing answered. */
  constructor(status, message, option) {
    super(message);
    Object.assign(this, { status, option });
  }
}

export function queryOf(values = {}) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(values)) {
    for (const one of [value].flat()) if (one != null && one !== "") query.append(name, one);
  }
  return String(query) && `?${query}`;
}

export const zonePath = (name, rest) => `zones/${encodeURIComponent(name)}/${rest}`;

export async function request(
  path,
  { method = "GET", query, json, body, waitMs = WAIT_MS, stop } = {},
) {
  const headers = { "X-Requested-With": "nightflow" };
  const token = recall("token", "sessionStorage");
  if (token) headers.Authorization = `Bearer ${token}`;
  if (json) headers["Content-Type"] = "application/json";
  stop ??= new AbortController();
  const timer = setTimeout(() => stop.abort(), waitMs);
  let response;
  try {
    const options = {
      method,
      headers,
      body: json ? JSON.stringify(json) : body,
      signal: stop.signal,
    };
    response = await fetch(`api/v1/${path}${queryOf(query)}`, { ...options, cache: "no-store" });
  } catch {
    throw new Refusal(0, t("The service does not answer."));
  } finally {
    clearTimeout(timer);
  }
  if (response.ok) return response;
  if (response.status === 401 && path !== "session") dispatchEvent(new Event("signedout"));
  const { detail, detail_code: coded, option } = await response.json().catch(() => ({}));
  const text = Array.isArray(detail)
    ? detail.map(({ loc, msg }) => `${loc[loc.length - 1]}: ${msg}`).join("\n")
    : said(String(detail ?? `HTTP ${response.status}`), coded);
  throw new Refusal(response.status, text, option);
}

export const get = async (path, query, options) =>
  (await request(path, { query, ...options })).json();
export const post = (path, json) => request(path, { method: "POST", json });

/** Every page of a list that is paged by offset. */
export async function getAll(path, key, options) {
  const whole = await get(path, { limit: 1000 }, options);
  for (let page = whole; page.next; whole[key].push(...page[key])) {
    page = await get(path, { limit: 1000, offset: whole[key].length }, options);
  }
  return whole;
}

export async function save(response, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await response.blob());
  link.download = name.replace(/[\\/:*?"<>|]/g, "_");
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
