"use strict";
// Reloads the page of a run in progress, and carries the reader's place and choices over in the tab's history.
const RELOAD_MS = 15000, HANDS_OFF_MS = 4000;

// Named by heading and text, since the next page may have more of them.
const landmarks = new Map();
let part = "";
for (const element of document.querySelectorAll("body > h2, figure, details")) {
  if (element.matches("h2")) part = element.textContent.split(",")[0];
  const title = element.querySelector("h3, summary")?.textContent.replace(/^\d+ /, "");
  landmarks.set(`${part}/${title}`, element);
}
const figureIn = element => figures.find(figure => figure.element === element);

function view() {
  const parts = {};
  for (const [name, element] of landmarks) {
    const figure = figureIn(element);
    parts[name] = figure ? {choice: figure.menu?.value, zoom: figure.zoom, shown: figure.shown} : {open: element.open};
  }
  const places = [...landmarks].map(([name, element]) => [name, element.getBoundingClientRect().top]);
  return {parts, scrollY, place: places.findLast(([, top]) => top <= 0)};
}

function restore({parts, scrollY, place}) {
  for (const [name, element] of landmarks) {
    const saved = parts[name], figure = figureIn(element);
    if (!saved) continue;
    if (!figure) {
      if (element.matches("details")) element.open = saved.open;
      continue;
    }
    Object.assign(figure, {zoom: saved.zoom, shown: saved.shown});
    // What follows ", α" in a label changes as the data comes in.
    const stem = label => label?.split(", α")[0];
    const index = [...figure.menu?.options ?? []].findIndex(option => stem(option.value) === stem(saved.choice));
    if (index >= 0) figure.menu.selectedIndex = index;
  }
  const chosen = Math.max(0, ...figures.filter(figure => figure.ofGallery).map(figure => figure.menu.selectedIndex));
  for (const figure of figures) if (figure.ofGallery) figure.menu.selectedIndex = chosen;
  const landmark = place && landmarks.get(place[0]);
  if (landmark) scrollBy(0, landmark.getBoundingClientRect().top - place[1]);
  else scrollTo(0, scrollY);
}

function follow(state) {
  const written = new Date(1000 * state.dataset.writtenS), note = document.createElement("p");
  state.querySelector(".details").prepend(note);
  if (Date.now() - written > 1000 * state.dataset.silenceS) {
    state.querySelector(".answer").className = "answer bad";
    state.querySelector(".headline").textContent = "No sign of life";
    note.textContent = `No news since ${written.toLocaleString()}. Unless this is a copy, the run may have died: ask \`cryocal status\`.`;
    return;
  }
  note.textContent = `As of ${written.toLocaleTimeString()}. This page reloads itself.`;
  let touched = -Infinity;
  for (const kind of ["pointerdown", "pointermove", "keydown", "wheel", "touchmove"]) {
    addEventListener(kind, () => touched = performance.now(), {capture: true, passive: true});
  }
  const reload = () => {
    const quietMs = document.activeElement.matches("select") ? RELOAD_MS : HANDS_OFF_MS;  // its list may be open
    if (performance.now() - touched < quietMs) return setTimeout(reload, 1000);
    history.scrollRestoration = "manual";
    history.replaceState(view(), "");
    location.reload();
  };
  setTimeout(reload, RELOAD_MS);
}

if (document.getElementById("state")?.dataset.writtenS) follow(document.getElementById("state"));
if (history.state?.parts) {
  restore(history.state);
  history.replaceState(null, "");
  addEventListener("load", () => setTimeout(() => history.scrollRestoration = "auto"));
}
drawWaiting();
