"use strict";
// Draws FIGURES into the page's figure elements, which are in the same order.
const SAVED_WIDTH_PX = 1000;
const figures = [...document.querySelectorAll("figure:has(.plot)")].map((element, index) => {
  const plot = element.querySelector(".plot"), menu = element.querySelector("select");
  return {...FIGURES[index], element, plot, menu, heightPx: parseInt(plot.style.height), zoom: {}, shown: {}};
});
const waiting = new Set(figures);
const isNarrow = () => document.body.clientWidth < NARROW_PX;

// On a phone a swipe must scroll the page, so a drag zooms only after the reader has asked for that.
const swipesScroll = () => isNarrow() || matchMedia("(pointer: coarse)").matches;

function sizedPlot(figure) {
  const plot = chosenPlot(figure);
  plot.layout.height = isNarrow() ? fitToPhone(plot, figure.heightPx) : figure.heightPx;
  figure.plot.style.height = `${plot.layout.height}px`;
  return plot;
}

function draw(figure) {
  waiting.delete(figure);
  // At another width, a legend that is kept would slide over the plot.
  if (figure.plot.layout && figure.plot.layout.width !== figure.plot.clientWidth) Plotly.purge(figure.plot);
  const {data, layout} = sizedPlot(figure), isNew = !figure.plot.data;
  layout.width = figure.plot.clientWidth;
  layout.dragmode = swipesScroll() && !figure.zooming ? false : "zoom";
  Plotly.react(figure.plot, {data, layout, config: {displayModeBar: false, showTips: false}});
  if (isNew) rememberView(figure);
}

// In figure.zoom, null stands for an axis that shows all of its data.
function rememberView(figure) {
  figure.plot.on("plotly_relayout", change => {
    for (const [, axis, what] of Object.keys(change).map(key => key.match(/^([xy]axis\d*)\.(range|autorange)/)).filter(Boolean)) {
      figure.zoom[axis] = what === "range" && !change[`${axis}.autorange`] ? [...figure.plot.layout[axis].range] : null;
    }
  });
  figure.plot.on("plotly_restyle", () => {
    for (const trace of figure.plot.data) if (trace.name) figure.shown[trace.name] = trace.visible ?? true;
  });
}

function showAll(figure) {
  const axes = Object.keys(chosenPlot(figure).layout).filter(key => key.startsWith("xaxis"));
  figure.zoom = Object.fromEntries(axes.map(axis => [axis, null]));
  draw(figure);
}

function save(figure, format) {
  const headings = [...document.querySelectorAll("body > h2")];
  const part = headings.findLast(each => each.compareDocumentPosition(figure.element) & Node.DOCUMENT_POSITION_FOLLOWING);
  const title = figure.element.querySelector("h3").textContent, choice = figure.menu?.selectedOptions[0];
  const titles = [
    [document.querySelector("h1").textContent, part?.textContent].filter(Boolean).join(": "),
    [title, choice?.value].filter(Boolean).join(": "),
  ];
  const plot = chosenPlot(figure), headingPx = addHeading(plot, titles, figure.element.querySelector(".caption").textContent);
  // The numbers keep the files of a page apart, however long or alike their names are.
  const words = text => (text?.match(/[\p{L}\p{N}]+/gu) ?? []).join("-");
  const numbers = [figures.indexOf(figure) + 1, choice && choice.index + 1].filter(Boolean).join("-");
  const filename = [`fig${numbers}`, words(title).slice(0, 40), words(choice?.value).slice(-60)].filter(Boolean).join("-");
  const size = {width: SAVED_WIDTH_PX, height: figure.heightPx + headingPx, scale: format === "png" ? 3 : 1};
  Plotly.downloadImage(plot, {format, filename, ...size});
}

// One at a time and the nearest first, so that the page answers while the rest are drawn.
let drawing = false;
function drawWaiting() {
  const distance = figure => Math.abs(figure.element.getBoundingClientRect().top - innerHeight / 4);
  const [nearest] = [...waiting].sort((one, other) => distance(one) - distance(other));
  drawing = Boolean(nearest);
  if (!nearest) return;
  requestAnimationFrame(() => setTimeout(drawWaiting));
  draw(nearest);
}
addEventListener("beforeprint", () => waiting.forEach(draw));

let drawnWidthPx = document.body.clientWidth;
addEventListener("resize", () => {
  if (drawnWidthPx === document.body.clientWidth) return;
  drawnWidthPx = document.body.clientWidth;
  for (const figure of figures) waiting.add(figure);
  if (!drawing) drawWaiting();
});

for (const figure of figures) {
  if (isNarrow()) sizedPlot(figure);  // now, so that the page does not jump while it is read
  figure.menu?.addEventListener("change", () => {
    for (const other of figures.filter(each => each.ofGallery && figure.ofGallery)) {
      other.menu.selectedIndex = figure.menu.selectedIndex;
      waiting.add(other);
    }
    // Another sweep may lie elsewhere, so only a view of everything is kept.
    if (!figure.ofGallery) figure.zoom = Object.fromEntries(Object.entries(figure.zoom).filter(([, range]) => !range));
    draw(figure);
    if (!drawing) setTimeout(drawWaiting);
  });
  for (const button of figure.element.querySelectorAll("button")) button.addEventListener("click", () => {
    if (button.value === "all") return showAll(figure);
    if (button.value !== "zoom") return save(figure, button.value);
    figure.zooming = !figure.zooming;
    button.setAttribute("aria-pressed", figure.zooming);
    draw(figure);
  });
}

document.querySelectorAll("body > h2").forEach((heading, index) => {
  heading.id = `part-${index + 1}`;
  const link = Object.assign(document.createElement("a"), {href: `#${heading.id}`, textContent: heading.textContent});
  document.querySelector("nav").append(link);
});
