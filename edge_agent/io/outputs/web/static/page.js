// Keeps the page current by fetching it again, and says so loudly when that fails.
"use strict";

const REFRESH_MS = 2000;
const PATIENCE_MS = 6000;

let answeredAt = Date.now();
let pressed = false; // a link that is swapped between press and release would lose the click

function showSilence(silent) {
  document.getElementById("silent").hidden = !silent;
  document.body.classList.toggle("frozen", silent || document.getElementById("stalled") !== null);
}

function swapIn(fresh) {
  for (const part of document.querySelectorAll("[data-live]")) {
    const newer = fresh.getElementById(part.id);
    if (!newer) return location.reload(); // the agent now has other stacks
    if (part.querySelector("details[open]")) newer.querySelector("details")?.setAttribute("open", "");
    if (newer.innerHTML === part.innerHTML) continue;
    const focused = part.contains(document.activeElement) && document.activeElement.getAttribute("href");
    part.replaceWith(newer);
    const link = [...newer.querySelectorAll("a")].find((a) => a.getAttribute("href") === focused);
    if (link) link.focus({ preventScroll: true });
  }
}

async function refresh() {
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), PATIENCE_MS);
  try {
    const response = await fetch(location.href, { signal: request.signal });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    // Anything but our own page, such as a proxy's error, counts as no answer.
    if (!fresh.getElementById("silent")) throw new Error(response.statusText);
    if (pressed) await new Promise((resume) => setTimeout(resume, 300));
    swapIn(fresh);
    answeredAt = Date.now();
    showSilence(false);
  } catch (error) {
    showSilence(true);
  }
  clearTimeout(timer);
  setTimeout(refresh, REFRESH_MS);
}

addEventListener("pointerdown", () => (pressed = true));
addEventListener("pointerup", () => (pressed = false));
addEventListener("pointercancel", () => (pressed = false));
// Timers stop in a hidden tab and on a sleeping phone, so what it shows on waking may be hours old.
document.addEventListener("visibilitychange", () => {
  if (Date.now() - answeredAt > REFRESH_MS + PATIENCE_MS) showSilence(true);
});

setTimeout(refresh, REFRESH_MS);
