// Optional enhancements. Every page works without them.
"use strict";

function addCopyButtons() {
  if (!navigator.clipboard) return;
  for (const box of document.querySelectorAll("[data-copy]")) {
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = "Copy";
    button.addEventListener("click", async () => {
      await navigator.clipboard.writeText(box.querySelector("code").textContent);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy"), 1500);
    });
    box.append(button);
  }
}

// Browsers refuse to read a file that has changed since it was chosen.
async function changedFile(form) {
  for (const file of form.elements.files.files) {
    if (!(await file.slice(0, 1).arrayBuffer().catch(() => null))) return file;
  }
}

// A new login may have a new CSRF token.
async function renewToken(form) {
  const response = await fetch(form.action).catch(() => null);
  const copy = response && new DOMParser().parseFromString(await response.text(), "text/html");
  const token = copy?.querySelector("[name=csrf_token]");
  if (token) form.elements.csrf_token.value = token.value;
}

async function uploadWithProgress(form, submitter) {
  const box = form.querySelector(".progress");
  const [bar, status] = box.children;
  const button = form.querySelector(":scope > button");
  const request = new XMLHttpRequest();

  function fail(message) {
    bar.hidden = true;
    button.disabled = false;
    status.className = "notice bad";
    status.textContent = message;
    // Opening the options may have pushed the message out of view. If it is long, show its start.
    status.scrollIntoView({ block: status.offsetHeight > innerHeight ? "start" : "center" });
  }

  // Shows the import's guesses. The form stays, so its files are sent again on confirmation.
  function ask(guesses) {
    box.hidden = true;
    button.disabled = false;
    guesses.querySelector(".without-scripts").remove();
    box.after(guesses);
    guesses.focus({ preventScroll: true });
    guesses.scrollIntoView();
  }

  request.upload.addEventListener("progress", (event) => {
    bar.value = event.loaded / event.total;
    status.textContent = `Uploading: ${Math.floor(bar.value * 100)}%`;
  });
  request.upload.addEventListener("load", () => {
    bar.removeAttribute("value");
    status.textContent = "Uploaded. Reading and storing it, which takes minutes for a large dump…";
  });
  request.addEventListener("error", async () => {
    const file = await changedFile(form);
    if (file) return fail(`${file.name} has changed since you chose it, and was not sent. Choose it again.`);
    fail("The connection broke. Look at the releases to see whether the dump was stored.");
  });
  request.addEventListener("load", () => {
    const answer = request.response?.querySelector("main");
    if (answer && request.status < 500 && !request.response.querySelector("form[action$='/-/sign-out']")) {
      form.dataset.signedOut = "";
      return fail("You are no longer signed in, so nothing was stored. Sign in in another tab, then upload again here.");
    }
    if (request.status >= 400 || !answer) {
      // The form stays, so that the chosen files need not be chosen again.
      form.querySelector("details").open = true;
      return fail(answer?.querySelector("[role=alert]")?.textContent ?? `Error ${request.status}.`);
    }
    if (answer.querySelector("#guesses")) return ask(answer.querySelector("#guesses"));
    if (request.responseURL !== form.action) return location.assign(request.responseURL);
    document.querySelector("main").replaceWith(answer);
    // After a dry run this form takes the place of the answer's, since it still has the files.
    answer.querySelector("#upload")?.replaceWith(form);
    box.hidden = true;
    button.disabled = form.elements.dry_run.checked = false;
    answer.focus();
    scrollTo(0, 0);
  });

  if ("signedOut" in form.dataset) await renewToken(form);
  const fields = new FormData(form);
  if (submitter?.name) fields.set(submitter.name, submitter.value);
  form.querySelector("#guesses")?.remove();
  box.hidden = bar.hidden = false;
  box.scrollIntoView({ block: "nearest" });
  status.className = "";
  button.disabled = true;
  request.open("POST", form.action);
  request.responseType = "document";
  request.send(fields);
}

// Shows a job's progress, and its result once it has ended, unless the reader is filling in a form.
async function reloadWhenDone(url) {
  const { job, state, latest } = await (await fetch(url)).json();
  for (const figure of document.querySelectorAll("[data-live]")) {
    figure.textContent = latest[figure.dataset.live].toLocaleString("en");
  }
  const bar = document.querySelector("progress");
  if (bar && latest) [bar.max, bar.value] = [latest.planned, latest.visited];
  if (["running", "waiting"].includes(state ?? job.state)) setTimeout(reloadWhenDone, 1500, url);
  else if (!document.querySelector("details[open] form")) location.replace(location.pathname + location.search);
}

// Copies an upload's state from a fresh copy of its page, which leaves the focus where it is.
async function followUpload(box) {
  try {
    const response = await fetch(location.href);
    if (response.status < 500 && response.status !== 429) {
      const copy = new DOMParser().parseFromString(await response.text(), "text/html");
      const fresh = copy.getElementById(box.id);
      if (!fresh) return location.replace(location.pathname + location.search);
      box.querySelector("progress").value = fresh.querySelector("progress").value;
      fresh.querySelectorAll("[role=status]").forEach(({ textContent, hidden }, number) => {
        const line = box.querySelectorAll("[role=status]")[number];
        if (line.textContent !== textContent) Object.assign(line, { textContent, hidden });
      });
    }
  } catch {
    // The server is unreachable for a moment. The import goes on, so keep polling.
  }
  setTimeout(followUpload, 1000, box);
}

// Puts a query's result in its place once it is there. A reload would lose what was typed meanwhile.
async function awaitResult() {
  const response = await fetch(location.href).catch(() => null);
  const copy = response && new DOMParser().parseFromString(await response.text(), "text/html");
  const fresh = copy?.querySelector("[role=alert]") ?? copy?.querySelector("#result");
  if (fresh) document.querySelector("#result").replaceChildren(...(fresh.id ? fresh.childNodes : [fresh]));
  if (!response || response.status === 202) setTimeout(awaitResult, 1000);
}

// Loads the content of each box, one at a time, since each may take the server a while.
async function fillIn(boxes) {
  for (const box of boxes) {
    const response = await fetch(box.dataset.fill);
    if (!response.ok) return;
    const copy = new DOMParser().parseFromString(await response.text(), "text/html");
    box.replaceChildren(...copy.body.childNodes);
  }
}

// Shows suggestions as links under the input, so it stays an ordinary search box and Tab reaches them.
function suggest(input) {
  const list = document.createElement("ul");
  Object.assign(list, { className: "box list compact suggestions", hidden: true, ariaLabel: "Suggestions" });
  input.form.after(list);
  let timer;

  async function show() {
    const typed = input.value.trim();
    const query = new URLSearchParams({ q: typed, history: input.form.elements.history?.value ?? "true" });
    const response = typed.length > 1 && (await fetch(`${input.dataset.suggest}?${query}`));
    const results = response.ok ? (await response.json()).results : [];
    if (typed !== input.value.trim()) return;
    const items = results.slice(0, 6).map(({ label, uri, status }) => {
      const [item, link, detail] = ["li", "a", "small"].map((name) => document.createElement(name));
      link.href = new URL(`entity?uri=${encodeURIComponent(uri)}`, input.form.action);
      [link.textContent, detail.textContent] = [label, status === "current" ? uri : `${uri} (${status})`];
      item.append(link, detail);
      return item;
    });
    list.replaceChildren(...items);
    list.hidden = !items.length;
  }

  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => show().catch(() => (list.hidden = true)), 150);
  });
}

document.querySelectorAll("[data-suggest]").forEach(suggest);
fillIn(document.querySelectorAll("[data-fill]"));
const upload = document.querySelector("#upload-state");
if (upload) setTimeout(followUpload, 1000, upload);
const pending = document.querySelector("[data-reload-after]");
if (pending) setTimeout(reloadWhenDone, 1000, pending.dataset.reloadAfter);
addCopyButtons();
if (document.querySelector("#result[data-waiting]")) {
  addEventListener("load", () =>
    setTimeout(() => {
      window.stop(); // cancels the reload that the Refresh header asks for
      document.querySelector("#query").readOnly = false;
      awaitResult();
    }),
  );
}
// A date and a release both name a time, so choosing one clears the other.
for (const list of document.querySelectorAll("select[name=datetime]")) {
  list.addEventListener("change", () => (list.form.elements.date.value = ""));
  list.form.elements.date.addEventListener("input", () => (list.value = ""));
}
document.querySelector("#upload")?.addEventListener("submit", (event) => {
  event.preventDefault();
  uploadWithProgress(event.target, event.submitter);
});

// A second click would abandon the first answer, which may be the only one to show a new token.
for (const form of document.querySelectorAll("form[method=post]:not(#upload)")) {
  let sent = 0;
  form.addEventListener("submit", (event) => {
    if (event.timeStamp - sent < 1000 && sent) event.preventDefault();
    sent = event.timeStamp;
  });
}
