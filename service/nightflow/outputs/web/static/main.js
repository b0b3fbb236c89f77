// The frame around the screens: language, sign-in, the bar, and which screen an address means.
import { attempt, button, waiting } from "./controls.js";
import { h, patch, put } from "./dom.js";
import { isLost, live, silenceS, startLive, stopLive, watch } from "./live.js";
import { recall, remember } from "./memory.js";
import { refreshSession, session, signOut } from "./session.js";
import { alarmsScreen } from "./views/alarms.js";
import { devicesScreen } from "./views/devices.js";
import { fileScreen } from "./views/file.js";
import { leaksScreen } from "./views/leaks.js";
import { isCalling, isStanding, worstOf } from "./views/marks.js";
import { overviewScreen } from "./views/overview.js";
import { setupInvitation, setupScreen } from "./views/setup.js";
import { signInScreen } from "./views/signin.js";
import { zoneScreen } from "./views/zone.js";
import { ago, speak, spoken, t } from "./words.js";

const SCREENS = {
  "": overviewScreen,
  zone: zoneScreen,
  leaks: leaksScreen,
  alarms: alarmsScreen,
  devices: devicesScreen,
  file: fileScreen,
  setup: setupScreen,
};
const [root, main] = [document.documentElement, document.getElementById("main")];
const asked = new URLSearchParams(location.search);
let leaving = new AbortController();
let languages = {};

function address() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split("?");
  const [screen, name = ""] = path.split("/");
  const known = Object.keys(SCREENS).includes(screen) ? screen : "";
  try {
    return { screen: known, name: decodeURIComponent(name), query: new URLSearchParams(query) };
  } catch {
    return { screen: "" };
  }
}

const [homeHash, home] = [location.hash || "#/", address()];

/** With the bar hidden, nothing else leads back to the screen that an HMI has framed. */
function wayBack({ screen, name }) {
  const isAway = asked.has("bare") && (screen !== home.screen || name !== home.name);
  return isAway && h("a.button.back", { href: homeHash }, `‹ ${t("Back")}`);
}

const isIn = () => ["open", "signed_in"].includes(session.access) && session.role !== "ingest";

function show() {
  leaving.abort();
  leaving = new AbortController();
  for (const open of document.querySelectorAll("dialog")) open.close();
  const { screen, ...where } = address();
  if (!session.access) put(main, waiting());
  else if (!isIn()) put(main, signInScreen(enter));
  else {
    const { signal } = leaving;
    const invitation = screen === "" && setupInvitation(signal);
    put(main, wayBack(address()), invitation, SCREENS[screen]({ ...where, signal }));
  }
  drawBar();
}

async function setLanguage(wanted) {
  const catalogue = await (await fetch(`catalogue?lang=${encodeURIComponent(wanted)}`)).json();
  speak(catalogue.language, catalogue.texts, catalogue.codes);
  languages = catalogue.languages;
  root.lang = catalogue.language.replace("_", "-");
}

function choose(name, value) {
  remember(name, value);
  const url = new URL(location.href);
  url.searchParams.delete(name); // else a reload would undo the choice
  history.replaceState(null, "", url);
}

function settings() {
  const theme = root.dataset.theme === "dark" ? "light" : "dark";
  const themeName = theme === "dark" ? t("Dark theme") : t("Light theme");
  const switchLanguage = async (language) => {
    await setLanguage(language);
    choose("lang", language);
    show();
  };
  const switchTheme = () => {
    choose("theme", (root.dataset.theme = theme));
    drawBar();
  };
  const leave = async () => {
    await signOut();
    location.reload();
  };
  return [
    ...Object.entries(languages)
      .filter(([lang]) => lang !== spoken())
      .map(([lang, name]) =>
        button(name, () => attempt(() => switchLanguage(lang)), { lang, class: "quiet" }),
      ),
    button(h("i.half"), switchTheme, { class: "quiet", title: themeName, "aria-label": themeName }),
    session.access === "signed_in" &&
      button(t("Sign out"), () => attempt(leave), { class: "quiet", title: session.name }),
  ];
}

function drawBar() {
  const here = address().screen.replace("zone", "");
  const calling = live.alarms.filter(isCalling);
  const counted = calling.length ? calling : live.alarms.filter(isStanding);
  const count =
    counted.length > 0 &&
    h(
      "span.mark",
      { class: `${worstOf(counted).severity} ${calling.length ? "calling" : ""}` },
      counted.length,
    );
  const link = (screen, ...text) =>
    h("a", { href: `#/${screen}`, "aria-current": screen === here && "page" }, text);
  const lost = isLost();
  patch(
    document.getElementById("bar"),
    h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "nightflow"),
    isIn() &&
      h(
        "nav",
        null,
        link("", t("Overview")),
        link("leaks", t("Leaks")),
        link("alarms", t("Alarms"), count),
        link("devices", t("Devices")),
        link("file", t("Try a file")),
        session.role === "admin" && link("setup", t("Set-up")),
      ),
    h(
      "div.settings",
      null,
      isIn() &&
        live.loaded &&
        h("span.pulse", { class: lost && "lost" }, lost ? t("Offline") : t("Live")),
      settings(),
    ),
  );
  const heard = silenceS() < 60 ? t("under a minute ago") : ago(silenceS());
  const since = live.loaded && t("The figures are frozen. Last heard: {ago}.", { ago: heard });
  patch(
    document.getElementById("banner"),
    lost && h("p", null, h("b", null, t("No connection with the service.")), " ", since),
  );
  root.classList.toggle("frozen", lost);
  document.title = `${calling.length ? `(${calling.length}) ` : ""}nightflow`;
}

async function enter() {
  try {
    await refreshSession();
    live.failed = false;
  } catch {
    live.failed = true;
    setTimeout(enter, 3000);
  }
  if (isIn()) startLive();
  show();
}

addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
});
addEventListener("signedout", () => {
  if (!isIn()) return;
  stopLive();
  Object.assign(session, { access: "signed_out", role: null });
  Object.assign(live, { zones: new Map(), alarms: [], loaded: false, failed: false });
  show();
});
root.classList.toggle("bare", asked.has("bare"));
const wanted = asked.get("lang") ?? recall("lang") ?? navigator.language;
await setLanguage(wanted).catch(() => {});
watch(drawBar);
await enter();
