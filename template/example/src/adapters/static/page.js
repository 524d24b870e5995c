"use strict";

// Whatever a user wrote goes into the page as `textContent`, never as HTML.

const MOST_SHOWN = 50;
const byId = (id) => document.getElementById(id);
let latestListing = 0;

async function ask(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new Error("the server did not answer");
  });
  if (response.ok) return response.json();
  const { detail } = await response.json().catch(() => ({}));
  const reason = typeof detail === "string" ? detail : `the server answered ${response.status}`;
  throw Object.assign(new Error(reason), { status: response.status });
}

function itemFor(note) {
  const item = byId("note").content.cloneNode(true);
  item.querySelector("h3").textContent = note.title;
  item.querySelector(".text").textContent = note.body;
  item.querySelector("bdi").textContent = note.author;
  const time = item.querySelector("time");
  time.dateTime = note.created_at;
  time.textContent = new Date(note.created_at).toLocaleDateString([], { dateStyle: "medium" });
  return item;
}

function summary(count, query) {
  const which = query ? ` for “${query}”` : "";
  if (count > MOST_SHOWN) return `The first ${MOST_SHOWN} notes${which}. A search finds the others.`;
  return `${count || "No"} ${count === 1 ? "note" : "notes"}${which}.`;
}

async function showNotes(query = "", news = "") {
  const listing = ++latestListing;
  const parameters = new URLSearchParams({ limit: MOST_SHOWN + 1, ...(query && { q: query }) });
  byId("list-error").textContent = "";
  try {
    const notes = await ask(`${query ? "search" : "notes"}?${parameters}`);
    if (listing !== latestListing) return; // a slow answer must not replace a later one
    byId("list-heading").textContent = query ? "Search results" : "All notes";
    byId("notes").replaceChildren(...notes.slice(0, MOST_SHOWN).map(itemFor));
    byId("status").textContent = news + summary(notes.length, query);
  } catch (error) {
    if (listing !== latestListing) return;
    byId("status").textContent = news;
    byId("list-error").textContent = `The notes could not be loaded: ${error.message}.`;
  }
}

async function addNote() {
  const [title, text, token] = ["title", "text", "token"].map(byId);
  byId("add-error").textContent = "";
  for (const field of [title, token]) field.removeAttribute("aria-invalid");
  // A header can't hold every character. With one replaced, the server refuses the token.
  const bearer = token.value.trim().replace(/[^\x20-\xff]/g, "?");
  try {
    const note = await ask("notes", {
      method: "POST",
      headers: { Authorization: `Bearer ${bearer}`, "Content-Type": "application/json" },
      body: JSON.stringify({ title: title.value, body: text.value }),
    });
    title.value = text.value = byId("query").value = "";
    title.focus();
    await showNotes("", `Added “${note.title}”. `);
  } catch (error) {
    byId("add-error").textContent = `The note was not added: ${error.message}.`;
    const field = { 401: token, 409: title, 422: title }[error.status];
    field?.setAttribute("aria-invalid", "true");
    field?.focus();
  }
}

byId("add").addEventListener("submit", (event) => {
  event.preventDefault();
  addNote();
});
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  showNotes(byId("query").value.trim());
});
showNotes();
