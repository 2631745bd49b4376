// Follows a job by asking for this page again, and reloads once the job has ended.

const POLL_MS = 1000;
const status = document.querySelector("#job [role=status]");

async function poll() {
  try {
    const text = await (await fetch(location.href)).text();
    const job = new DOMParser().parseFromString(text, "text/html").getElementById("job");
    if (!job) return location.reload();
    const doing = job.querySelector("[role=status]").textContent;
    // A screen reader speaks every change of the text, even to the same words.
    if (status.textContent !== doing) status.textContent = doing;
    document.querySelector("#job progress").value = job.querySelector("progress").value;
  } catch {
    status.textContent = "The server cannot be reached. Trying again…";
  }
  setTimeout(poll, POLL_MS);
}

setTimeout(poll, POLL_MS);
