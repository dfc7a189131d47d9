"use strict";
// Reloads the page of a run that is not complete, and carries the reader's place and choices over in the tab's history.
const RELOAD_MS = 15000, IDLE_RELOAD_MS = 60000, HANDS_OFF_MS = 4000, POLL_MS = 2500;

// Named by heading and text, since the next page may have more of them.
const landmarks = new Map();
let part = "";
for (const element of document.querySelectorAll("body > h2, figure, details")) {
  if (element.matches("h2")) part = element.dataset.name ?? element.textContent;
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

// As with_code in text.py.
function paragraph(text) {
  const element = document.createElement("p"), code = textContent => Object.assign(document.createElement("code"), {textContent});
  element.append(...text.split(/`([^`\n]+)`/).map((piece, index) => index % 2 ? code(piece) : piece));
  return element;
}

// `latest` is the last news of the run: this page, or the progress file that report/progress.py writes.
function follow(state) {
  const {writtenS, endedS, silenceS, progress} = state.dataset, box = state.querySelector(".answer");
  let latest = writtenS && {
    writtenS: Number(writtenS), silenceS: Number(silenceS), tone: box.classList[1],
    headline: box.querySelector(".headline").textContent, details: [...box.querySelectorAll(".details p")].map(each => each.textContent),
  };
  let heardMs = latest ? 1000 * latest.writtenS : 0, lastBeatS = null, hasEnded = false, touchedMs = -Infinity;
  const isAlive = () => Boolean(latest) && Date.now() - heardMs < 1000 * latest.silenceS;

  function show() {
    if (!latest) return;
    const written = new Date(1000 * latest.writtenS);
    const {tone, headline, details} = isAlive() ? latest : {tone: "bad", headline: "No sign of life", details: [
      `No news since ${written.toLocaleString()}. Unless this page is a copy, the run has died, and the bench may not be in its safe state.`,
      "Ask `cryocal status`. Then `cryocal safe` makes the bench safe, and `cryocal resume` carries on.",
    ]};
    box.className = `answer ${tone}`;
    box.querySelector(".headline").textContent = headline;
    const age = isAlive() ? [`As of ${written.toLocaleTimeString()}. This page reloads itself.`] : [];
    box.querySelector(".details").replaceChildren(...[...details, ...age].map(paragraph));
  }

  window.showProgress = beat => {
    hasEnded = !beat && lastBeatS !== null;
    if (!beat) return;
    const isFirst = lastBeatS === null, hasChanged = !isFirst && beat.writtenS !== lastBeatS;
    lastBeatS = beat.writtenS;
    if (!hasChanged && beat.writtenS <= endedS) return;  // left by a process that was killed
    latest = beat;
    if (!hasChanged && !isFirst) return;
    heardMs = hasChanged ? Date.now() : 1000 * beat.writtenS;  // a change shows life even if this device's clock is wrong
  };

  function poll() {
    const script = Object.assign(document.createElement("script"), {src: `${progress}?${Date.now()}`});
    script.onload = script.onerror = event => {
      script.remove();
      if (event.type === "error") showProgress(null);
      show();
    };
    document.head.append(script);
  }

  for (const kind of ["pointerdown", "pointermove", "keydown", "wheel", "touchmove"]) {
    addEventListener(kind, () => touchedMs = performance.now(), {capture: true, passive: true});
  }
  const loadedMs = performance.now(), update = progress ? poll : show;
  const timer = setInterval(() => {
    update();
    const isDue = hasEnded || performance.now() - loadedMs >= (isAlive() ? RELOAD_MS : IDLE_RELOAD_MS);
    const quietMs = document.activeElement.matches("select") ? RELOAD_MS : HANDS_OFF_MS;  // its list may be open
    if (!isDue || performance.now() - touchedMs < quietMs) return;
    clearInterval(timer);
    history.scrollRestoration = "manual";
    history.replaceState(view(), "");
    location.reload();
  }, POLL_MS);
  update();
}

if (document.getElementById("state")?.dataset.silenceS) follow(document.getElementById("state"));
if (history.state?.parts) {
  restore(history.state);
  history.replaceState(null, "");
  addEventListener("load", () => setTimeout(() => history.scrollRestoration = "auto"));
}
drawWaiting();
