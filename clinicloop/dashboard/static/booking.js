// Asks the API to rank slots, given a scratch schedule that only this browser tab keeps.

import { draw } from "./charts.js";

const FIRST_SHOWN = 5;
const MOST_SLOTS = 1000;

const byId = (id) => document.getElementById(id);
const form = byId("request");
const setup = JSON.parse(form.dataset.setup);
const storageKey = `scratch ${setup.calendar}`;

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
const dateOf = (slot) => slot.start.slice(0, 10);
const isWanted = (date) => setup.date <= date && date <= form.elements.last.value;
const wantedDates = () => Object.keys(setup.days).filter(isWanted).sort();
const isOneDay = () => form.elements.last.value === setup.date;

function timeOf(slot) {
  const time = slot.start.slice(11, 16);
  return isOneDay() ? time : `${setup.days[dateOf(slot)].name}, ${time}`;
}

const wanted = (bookings) => bookings.filter((booking) => isWanted(dateOf(booking)));
const realBookings = () => (byId("real")?.checked ? setup.booked : []);

function signed(gain) {
  const whole = Math.round(gain);
  return (whole > 0 ? "+" : whole < 0 ? "−" : "") + Math.abs(whole).toLocaleString("en");
}

function question() {
  const { complaint, channel, last, asked, from, until } = Object.fromEntries(new FormData(form));
  const askedAt = channel === "advance" ? setup.askedAhead : `${setup.date}T${asked || "00:00"}`;
  return {
    calendar: setup.calendar,
    date: setup.date,
    until: last,
    complaint,
    channel,
    requested_at: askedAt ?? undefined,
    hours: from || until ? [`${from || "00:00"}-${until || "24:00"}`] : undefined,
    bookings: wanted([...realBookings(), ...scratch]).map(({ slot, ...booking }) => booking),
    limit: MOST_SLOTS,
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
  const minutes = Math.round(slots[0]?.expected_minutes);
  const best = answer.book ? `Best: ${timeOf(slots[0])}, for about ${minutes} min. ` : "";
  showNote(answer.book ? "good" : "warn", best + answer.note, slots.length > 0);
  if (!slots.length) return;

  const hadFocus = byId("slots").contains(document.activeElement);
  const shown = showAll ? slots : slots.slice(0, FIRST_SHOWN);
  byId("slots").replaceChildren(...shown.map((slot) => slotRow(slot, request)));
  if (hadFocus) byId("slots").querySelector("button").focus();
  byId("more").hidden = slots.length <= FIRST_SHOWN;
  byId("more").textContent = showAll ? "Show the best only" : `Show all ${slots.length} slots`;

  // One day has a bar for each slot, and several a bar for each day's best.
  const { times } = setup.days[setup.date];
  const bars = isOneDay()
    ? times.map((_, index) => slots.find(({ slot }) => slot === index + 1))
    : wantedDates().map((date) => slots.find((slot) => slot.date === date));
  const gains = (recommended) => bars.map((slot) => (slot?.recommended === recommended ? slot.gain : null));
  draw(byId("gains"), {
    y_title: isOneDay() ? "Gain" : "Best gain",
    labels: isOneDay() ? times : wantedDates().map((date) => setup.days[date].name),
    stacked: true,
    series: [
      { name: "Worth offering", values: gains(true), mark: "bars", colour: "main" },
      { name: "Better not", values: gains(false), mark: "bars", colour: "second" },
    ],
  });
}

function slotRow(slot, { complaint, channel, requested_at }) {
  const add = () => {
    // A second press before the new ranking comes would book on an outdated one.
    if (byId("answer").ariaBusy === "true") return;
    // Whoever is sent to a later day comes by appointment.
    const comesBy = slot.date === setup.date ? channel : "advance";
    const booking = { slot: slot.slot, start: slot.start, complaint, channel: comesBy };
    keep([...scratch, { ...booking, requested_at: requested_at ?? new Date().toISOString() }]);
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
  const chip = element("span", "chip", isOneDay() ? name : `${booking.start.slice(11, 16)} ${name}`);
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

function scheduleRow(className, time, content) {
  const booked = element("span", "booked", ...content);
  return element("li", className, element("span", "time", time), booked);
}

function slotRows(bookings) {
  const { times, closed } = setup.days[setup.date];
  return times.flatMap((time, index) => {
    const chips = bookings.filter(({ slot }) => slot === index + 1).map(bookingChip);
    if (chips.length || !closed.includes(index + 1)) return scheduleRow("", time, chips);
    return closed.includes(index) ? [] : scheduleRow("closed", time, ["Break"]);
  });
}

function dayRow(date, bookings) {
  const own = bookings.filter((booking) => dateOf(booking) === date);
  const added = own.filter((booking) => scratch.includes(booking));
  added.sort((one, other) => one.slot - other.slot);
  const made = own.length - added.length;
  const content = [...(made ? [element("span", "chip", `${made} booked`)] : []), ...added.map(bookingChip)];
  return scheduleRow("", setup.days[date].name, content);
}

function showSchedule() {
  const bookings = wanted([...realBookings(), ...scratch]);
  const added = wanted(scratch).length;
  const rows = isOneDay() ? slotRows(bookings) : wantedDates().map((date) => dayRow(date, bookings));
  byId("schedule").replaceChildren(...rows);
  byId("count").textContent = added
    ? `${added} added, ${bookings.length} in all.`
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
