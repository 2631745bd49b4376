// Keeps the Today page current by asking for it again, and says so when that fails.

const POLL_MS = 1500;
const PATIENCE_MS = 8000;
const REPLAY_TAIL_S = 1800; // after closing, before a replay starts again
const today = document.getElementById("today");
const lost = document.getElementById("lost");
const speed = Number(today.dataset.speed);
const opens = Number(today.dataset.from);
const closes = Number(today.dataset.until);
let moment = Number(today.dataset.at);
let askedAt = performance.now();
let answeredAt = Date.now();

function address() {
  const url = new URL(location.href);
  if (speed) {
    // A hidden tab's timers are slowed, and a replay should not jump when it comes back.
    moment += (speed * Math.min(performance.now() - askedAt, 2 * POLL_MS)) / 1000;
    if (moment > closes + REPLAY_TAIL_S) moment = opens;
    url.searchParams.set("at", new Date(1000 * moment).toISOString());
    url.searchParams.set("speed", speed);
  }
  askedAt = performance.now();
  return url;
}

// Changes only what differs, so that focus, scrolling and a screen reader's place survive.
function mirror(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  if (shown.nodeName !== fresh.nodeName || shown.nodeType !== Node.ELEMENT_NODE) {
    return shown.replaceWith(fresh);
  }
  for (const name of shown.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) shown.setAttribute(name, value);
  const [before, after] = [[...shown.childNodes], [...fresh.childNodes]];
  if (before.length !== after.length) return shown.replaceChildren(...after);
  before.forEach((child, position) => mirror(child, after[position]));
}

function warn(cause) {
  const text = `${cause} What you see is from ${today.dataset.clock}.`;
  const line = lost.querySelector("p");
  if (line.textContent !== text) line.textContent = text;
  lost.hidden = false;
  today.classList.add("stale");
}

async function poll() {
  try {
    const response = await fetch(address(), { signal: AbortSignal.timeout(PATIENCE_MS) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.getElementById("today");
    if (fresh) {
      mirror(today, fresh);
      lost.hidden = true;
      answeredAt = Date.now();
    } else if (response.status === 401) {
      warn("Reload the page to sign in again.");
    } else {
      warn("The server cannot answer. Trying again…");
    }
  } catch {
    warn("The server cannot be reached. Trying again…");
  }
  setTimeout(poll, POLL_MS);
}

// A screen that wakes from sleep shows an old day until its first answer.
document.addEventListener("visibilitychange", () => {
  if (Date.now() - answeredAt > 2 * PATIENCE_MS) warn("Catching up…");
});
setTimeout(poll, POLL_MS);
