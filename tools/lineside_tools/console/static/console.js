// Keeps the page live: it fetches the page again, and changes only what differs. The server draws everything.
"use strict";

const EVERY_MS = 250;
const STALE_MS = 2500;

let heardAt = performance.now();
let asked = 0;
let isDragging = false;
let answerTimer;

async function refresh() {
  const mine = ++asked;
  const began = performance.now();
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(2 * STALE_MS) });
    if (response.redirected) return location.assign(response.url);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    const page = fresh.getElementById("page");
    if (mine !== asked || !page) return;
    morph(document.getElementById("page"), page);
    document.title = fresh.title;
    const scrub = document.getElementById("scrub");
    if (scrub && !isDragging) scrub.value = scrub.getAttribute("value");
    heardAt = began;
    showStaleness();
  } catch {
    // The page goes stale by itself.
  }
}

// An element with an id stays the same element, so a button cannot come to mean another alarm.
function morph(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const wanted = new Set([...fresh.children].map(idOf));
  const keyed = new Map();
  for (const child of [...old.children].filter(idOf)) {
    if (wanted.has(idOf(child))) keyed.set(idOf(child), child);
    else child.remove();
  }
  let next = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    const id = idOf(child);
    // Spaces that a removed element has left would otherwise make every later one move, and lose its focus.
    while (child.nodeType === Node.ELEMENT_NODE && next?.nodeType === Node.TEXT_NODE) next = drop(next);
    const match = id ? keyed.get(id) : next && !idOf(next) && next.nodeName === child.nodeName ? next : null;
    if (match && match === next) next = next.nextSibling;
    else old.insertBefore(match ?? child, next);
    if (match) morph(match, child);
  }
  while (next) next = drop(next);
}

function idOf(node) {
  return node.getAttribute?.("id");
}

function drop(node) {
  const next = node.nextSibling;
  node.remove();
  return next;
}

function showStaleness() {
  document.documentElement.classList.toggle("lost", performance.now() - heardAt > STALE_MS);
}

// A refusal stays until it is touched, or the next answer comes.
function showAnswer(text, isDone) {
  const answer = document.getElementById("answer");
  answer.textContent = !text ? "" : isDone ? `✓ ${text}` : `✕ ${text}`;
  answer.className = isDone ? "done" : "failed";
  clearTimeout(answerTimer);
  if (isDone) answerTimer = setTimeout(() => (answer.textContent = ""), 5000);
}

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  if (form.isSending) return;
  form.isSending = true;
  const body = new URLSearchParams(new FormData(form, event.submitter));
  body.set("token", document.getElementById("page").dataset.token);
  const { failed, unheard } = document.getElementById("answer").dataset;
  try {
    const response = await fetch(form.getAttribute("action"), { method: "POST", body, signal: AbortSignal.timeout(30000) });
    const text = await response.text();
    showAnswer(response.ok ? text : `${failed}: ${text}`, response.ok);
  } catch {
    showAnswer(unheard, false);
  }
  form.isSending = false;
  refresh();
});

document.addEventListener("input", ({ target }) => {
  if (!target.dataset.query) return;
  const url = new URL(location.href);
  url.searchParams.set(target.dataset.query, target.value);
  history.replaceState(null, "", url);
  if (!isDragging) refresh();
});

document.addEventListener("pointerdown", ({ target }) => {
  isDragging = target.id === "scrub";
  if (target.id === "answer") target.textContent = "";
});
for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => (isDragging = false));

setInterval(showStaleness, EVERY_MS);
(async () => {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, isDragging ? 0 : EVERY_MS));
    await refresh();
  }
})();
