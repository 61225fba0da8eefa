// The clock, the countdowns, live updates, and what makes a page fit a phone and a keyboard.
"use strict";

const LOOK_EVERY_MS = 1000;
const ANSWER_WITHIN_MS = 15000;
// Countdowns go by the server's clock, whatever this machine's says.
const skewMs = Number(document.body.dataset.now) - performance.timeOrigin
  - performance.getEntriesByType("navigation")[0].responseStart;
const clock = new Intl.DateTimeFormat("en-GB", {
  timeZone: document.body.dataset.zone, timeStyle: "long",
});
const now = () => Date.now() + skewMs;

function remaining(ms) {
  if (ms <= 0) return "due";
  const seconds = Math.ceil(ms / 1000);
  const days = Math.floor(seconds / 86400);
  return (days ? `${days} d ` : "") + new Date(seconds * 1000).toISOString().slice(11, 19);
}

function tick() {
  document.getElementById("clock").textContent = clock.format(now());
  for (const each of document.querySelectorAll(".countdown")) {
    const ms = Number(each.dataset.until) - now();
    each.textContent = remaining(ms);
    each.classList.toggle("soon", ms < 5 * 60 * 1000);
  }
}

// On a phone, a wide table's rows become cards, whose cells need their headings beside them.
function labelCells(main) {
  for (const table of main.querySelectorAll("section > table:not([class])")) {
    const labels = [...table.querySelectorAll("thead tr > *")].map((each) => each.textContent);
    if (labels.length < 4) continue;
    table.className = "cards";
    for (const row of table.querySelectorAll("tbody tr")) {
      let at = 0;
      for (const cell of row.cells) {
        if (at && cell.textContent.trim()) cell.dataset.label = labels[at] ?? "";
        at += cell.colSpan;
      }
    }
  }
}

// What scrolls can be scrolled from the keyboard.
const scrollers = new ResizeObserver((changes) => {
  for (const { target } of changes) {
    if (target.scrollWidth > target.clientWidth || target.scrollHeight > target.clientHeight) target.tabIndex = 0;
  }
});

function dress(main) {
  tick();
  labelCells(main);
  drawCharts(main);
  scrollers.disconnect();
  for (const each of main.querySelectorAll("section, .scroll")) scrollers.observe(each);
}

async function get(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(ANSWER_WITHIN_MS) });
  if (new URL(response.url).pathname === "/sign-in") location.reload();
  if (!response.ok && response.status !== 503) throw new Error(response.statusText);
  return response;
}

// What has been typed is carried over, so a search does not hold the page still.
function replaceMain(main, fresh) {
  const active = document.activeElement;
  const inputs = [...main.querySelectorAll("input:not([type=hidden])")];
  const href = main.contains(active) && active.getAttribute("href");
  const scrolled = [...main.querySelectorAll("section, .scroll")].map((each) => [each.scrollLeft, each.scrollTop]);
  main.replaceWith(fresh);
  // A chart whose figures are the same keeps its zoom.
  for (const chart of main.querySelectorAll(".chart")) {
    [...fresh.querySelectorAll(".chart:empty")].find((each) => each.dataset.chart === chart.dataset.chart)?.replaceWith(chart);
  }
  fresh.querySelectorAll("section, .scroll").forEach((each, at) => each.scrollTo(...scrolled[at] ?? [0, 0]));
  for (const input of inputs) {
    if (input === active || input.value !== input.defaultValue) {
      fresh.querySelector(`input[name="${input.name}"]:not([type=hidden])`)?.replaceWith(input);
    }
  }
  const again = href ? fresh.querySelector(`a[href="${CSS.escape(href)}"]`) : active;
  again?.focus({ preventScroll: true });
}

async function refresh(main) {
  const { version } = await (await get(main.dataset.watch ?? "/version")).json();
  if (version === main.dataset.version) return;
  const page = new DOMParser().parseFromString(await (await get(location.href)).text(), "text/html");
  replaceMain(main, page.querySelector("main"));
  document.title = page.title;
  dress(document.querySelector("main"));
}

async function stayLive() {
  const offline = document.getElementById("offline");
  let heardAt = now();
  let pauseMs = LOOK_EVERY_MS;
  while (document.querySelector("main[data-version]")) {
    await new Promise((resume) => setTimeout(resume, pauseMs));
    const began = performance.now();
    try {
      await refresh(document.querySelector("main"));
      heardAt = now();
      offline.hidden = true;
    } catch {
      offline.textContent = `No answer from the server. This is how things stood at ${clock.format(heardAt)}.`;
      offline.hidden = false;
    }
    // A page that is slow to draw is drawn less often: the sequencer shares its process.
    pauseMs = LOOK_EVERY_MS + Math.min(4 * (performance.now() - began), 10000);
  }
}

// A sign-in link carries its token after the #, which a browser sends to no server or proxy.
function signInFromLink() {
  const form = document.getElementById("sign-in");
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!form || !token) return;
  history.replaceState(null, "", location.pathname + location.search);
  form.elements.token.value = token;
  form.submit();
}

addEventListener("hashchange", signInFromLink);
signInFromLink();
dress(document.querySelector("main"));
setInterval(tick, 250);
stayLive();
