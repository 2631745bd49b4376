// Answers each change to the request in place, so that the clerk keeps their place in the form.

const form = document.getElementById("request");
const note = document.getElementById("note");
const results = document.getElementById("results");
const dates = [form.elements.date, form.elements.until];
let pending = null;

function address(submitter) {
  const query = new URLSearchParams(new FormData(form));
  if (submitter?.name) query.set(submitter.name, submitter.value);
  for (const [name, value] of [...query]) {
    // A day that the clerk has not chosen follows the visit type.
    if (!value || form.elements[name]?.dataset?.usual !== undefined) query.delete(name);
  }
  return `${form.action}?${query}`;
}

function show(page) {
  const hadFocus = results.contains(document.activeElement);
  const answer = page.getElementById("note");
  note.className = answer.className;
  note.replaceChildren(...answer.childNodes);
  results.replaceChildren(...page.getElementById("results").childNodes);
  form.querySelector("[name=trials]").value = page.querySelector("input[name=trials]").value;
  for (const input of dates) {
    const sent = page.getElementById("request").elements[input.name];
    if ("usual" in input.dataset) input.value = sent.value;
    input.disabled = sent.disabled;
  }
  if (hadFocus) (results.querySelector("button") ?? note).focus({ preventScroll: true });
}

async function refresh(submitter) {
  pending?.abort();
  const { signal } = (pending = new AbortController());
  const url = address(submitter);
  results.ariaBusy = "true";
  let problem = "The server cannot be reached. Check that it is running, then press Find slots.";
  try {
    const response = await fetch(url, { signal });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const said = page.getElementById("problem") ?? page.querySelector(".empty h1");
    problem = said?.textContent ?? "Reload this page to carry on.";
    show(page);
    history.replaceState(null, "", url);
  } catch {
    if (signal.aborted) return;
    Object.assign(note, { className: "notice bad", textContent: problem });
    results.replaceChildren();
  }
  results.ariaBusy = "false";
}

form.addEventListener("change", ({ target }) => {
  if (dates.includes(target)) delete target.dataset.usual;
  refresh();
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  // A second press before the new ranking comes would try a slot from an outdated one.
  if (results.ariaBusy !== "true" || !event.submitter?.name) refresh(event.submitter);
});
