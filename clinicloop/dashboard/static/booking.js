// Asks the API to rank slots, given a scratch schedule that only this browser tab keeps.

import { draw } from "./charts.js";

const FIRST_SHOWN = 5;

const byId = (id) => document.getElementById(id);
const form = byId("request");
const setup = JSON.parse(form.dataset.setup);
const storageKey = `scratch ${setup.calendar} ${setup.date}`;

let scratch = JSON.parse(sessionStorage.getItem(storageKey) ?? "[]");
let showAll = false;
let pending = null;

// Children are appended as text or nodes, never parsed as markup.
function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function button(text, name, action) {
  const node = element("button", "", text);
  node.setAttribute("aria-label", name);
  node.addEventListener("click", action);
  return node;
}

const label = (name) => name.charAt(0).toUpperCase() + name.slice(1);
const timeOf = (slot) => setup.times[slot.slot - 1];
const realBookings = () => (byId("real")?.checked ? setup.booked : []);

function signed(gain) {
  const whole = Math.round(gain);
  return (whole > 0 ? "+" : whole < 0 ? "−" : "") + Math.abs(whole).toLocaleString("en");
}

function question() {
  const { complaint, channel, asked, from, until } = Object.fromEntries(new FormData(form));
  const askedAt = channel === "advance" ? setup.askedAhead : `${setup.date}T${asked || "00:00"}`;
  return {
    calendar: setup.calendar,
    date: setup.date,
    complaint,
    channel,
    requested_at: askedAt ?? undefined,
    hours: from || until ? [`${from || "00:00"}-${until || "24:00"}`] : undefined,
    bookings: [...realBookings(), ...scratch].map(({ slot, ...booking }) => booking),
    limit: setup.times.length,
  };
}

async function ask(request, signal) {
  const { from, until } = form.elements;
  if (from.value && until.value && until.value <= from.value) {
    throw new Error("“Until” must be later than “Can come from”.");
  }
  const response = await fetch("/v1/recommendations", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(request),
    signal,
  }).catch(() => {
    throw new Error("The server cannot be reached. Check that it is running, then press Find slots.");
  });
  if (response.status === 401) throw new Error("You are signed out. Reload the page to sign in.");
  if (response.ok) return response.json();
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(detail ?? `The server answered with error ${response.status}.`);
}

async function refresh() {
  byId("asked").hidden = form.elements.channel.value === "advance";
  showSchedule();
  pending?.abort();
  pending = new AbortController();
  const { signal } = pending;
  const request = question();
  byId("answer").ariaBusy = "true";
  try {
    const answer = await ask(request, signal);
    if (!signal.aborted) showAnswer(answer, request);
  } catch (error) {
    if (!signal.aborted) showNote("bad", error.message, false);
  }
}

function showNote(tone, text, withRanking) {
  Object.assign(byId("note"), { className: `notice ${tone}`, textContent: text });
  // Keep a keyboard user's place when the button that has the focus goes.
  if (!withRanking && byId("ranking").contains(document.activeElement)) byId("note").focus();
  byId("ranking").hidden = !withRanking;
  byId("answer").ariaBusy = "false";
}

function showAnswer(answer, request) {
  const { slots } = answer;
  const best = answer.book ? ` It starts at ${timeOf(slots[0])}.` : "";
  showNote(answer.book ? "good" : "warn", answer.note + best, slots.length > 0);
  if (!slots.length) return;

  const hadFocus = byId("slots").contains(document.activeElement);
  const shown = showAll ? slots : slots.slice(0, FIRST_SHOWN);
  byId("slots").replaceChildren(...shown.map((slot) => slotRow(slot, request)));
  if (hadFocus) byId("slots").querySelector("button").focus();
  byId("more").hidden = slots.length <= FIRST_SHOWN;
  byId("more").textContent = showAll ? "Show the best only" : `Show all ${slots.length} slots`;

  const gains = (recommended) => {
    const values = setup.times.map(() => null);
    for (const slot of slots) if (slot.recommended === recommended) values[slot.slot - 1] = slot.gain;
    return values;
  };
  draw(byId("gains"), {
    y_title: "Gain",
    labels: setup.times,
    stacked: true,
    series: [
      { name: "Worth offering", values: gains(true), mark: "bars", colour: "main" },
      { name: "Better not", values: gains(false), mark: "bars", colour: "second" },
    ],
  });
}

function slotRow(slot, { complaint, channel }) {
  const add = () => {
    // A second press before the new ranking comes would book on an outdated one.
    if (byId("answer").ariaBusy === "true") return;
    keep([...scratch, { slot: slot.slot, start: slot.start, complaint, channel }]);
  };
  const wait = `Expected wait ${Math.round(slot.expected_wait_minutes)} min`;
  return element(
    "li",
    slot.recommended ? "" : "poor",
    element("strong", "time", timeOf(slot)),
    element("span", "why", slot.reason, element("span", "fine", wait)),
    element("span", "gain", element("span", "unseen", "Gain "), signed(slot.gain)),
    button("Add", `Add ${timeOf(slot)} to the scratch schedule`, add),
  );
}

function keep(bookings) {
  scratch = bookings;
  sessionStorage.setItem(storageKey, JSON.stringify(scratch));
  refresh();
}

function bookingChip(booking) {
  const name = label(booking.complaint);
  const chip = element("span", "chip", name);
  chip.title = setup.channels[booking.channel];
  if (scratch.includes(booking)) {
    const remove = () => {
      keep(scratch.filter((other) => other !== booking));
      byId("count").focus({ preventScroll: true });
    };
    chip.classList.add("added");
    chip.append(button("×", `Remove ${name} at ${timeOf(booking)}`, remove));
  }
  return chip;
}

function showSchedule() {
  const bookings = [...realBookings(), ...scratch];
  const rows = setup.times.flatMap((time, index) => {
    const chips = bookings.filter(({ slot }) => slot === index + 1).map(bookingChip);
    const closed = setup.closed.includes(index + 1) && !chips.length;
    if (closed && setup.closed.includes(index)) return [];
    const content = element("span", "booked", ...(closed ? ["Break"] : chips));
    return element("li", closed ? "closed" : "", element("span", "time", time), content);
  });
  byId("schedule").replaceChildren(...rows);
  byId("count").textContent = scratch.length
    ? `${scratch.length} added, ${bookings.length} in all.`
    : "Nothing added yet. Press Add beside a slot.";
}

form.addEventListener("change", refresh);
form.addEventListener("submit", (event) => {
  event.preventDefault();
  refresh();
});
byId("real")?.addEventListener("change", refresh);
byId("clear").addEventListener("click", () => keep([]));
byId("more").addEventListener("click", () => {
  showAll = !showAll;
  refresh();
});
refresh();
