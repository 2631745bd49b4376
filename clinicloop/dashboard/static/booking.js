// Answers each change to the request in place, so that the clerk keeps their place in the form.

const form = document.getElementById("request");
const note = document.getElementById("note");
const results = document.getElementById("results");
// Each shows the day that was searched, and keeps the clerk's own choice, if any, in data-chosen.
const dates = [form.elements.date, form.elements.until];
let pending = null;

function address(submitter) {
  const query = new URLSearchParams(new FormData(form));
  if (submitter?.name) query.set(submitter.name, submitter.value);
  for (const input of dates) query.set(input.name, input.dataset.chosen);
  return `${form.action}?${new URLSearchParams([...query].filter(([, value]) => value))}`;
}

function show(page) {
  const hadFocus = results.contains(document.activeElement);
  const answer = page.getElementById("note");
  const sent = page.getElementById("request").elements;
  note.className = answer.className;
  note.replaceChildren(...answer.childNodes);
  results.replaceChildren(...page.getElementById("results").childNodes);
  form.querySelector("[name=trials]").value = page.querySelector("input[name=trials]").value;
  for (const summary of form.querySelectorAll("summary[id]")) {
    summary.textContent = page.getElementById(summary.id).textContent;
  }
  for (const name of ["visits", "every"]) form.elements[name].readOnly = sent[name].readOnly;
  for (const input of dates) {
    input.disabled = sent[input.name].disabled;
    input.dataset.searched = sent[input.name].value;
    // A date that is half typed is left alone.
    if (input !== document.activeElement) input.value = input.dataset.searched;
  }
  if (hadFocus) (results.querySelector("button") ?? note).focus({ preventScroll: true });
}

async function refresh(submitter) {
  pending?.abort();
  const { signal } = (pending = new AbortController());
  const url = address(submitter);
  results.ariaBusy = "true";
  for (const input of dates) delete input.dataset.searched;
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
  if (dates.includes(target)) target.dataset.chosen = target.value;
  refresh();
});
form.addEventListener("focusout", ({ target }) => {
  if (target.dataset.searched) target.value = target.dataset.searched;
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  // A second press before the new ranking comes would try a slot from an outdated one.
  if (results.ariaBusy !== "true" || !event.submitter?.name) refresh(event.submitter);
});
