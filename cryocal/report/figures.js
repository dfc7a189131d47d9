"use strict";
// Draws FIGURES into the page's figure elements, which are in the same order.
const figures = [...document.querySelectorAll("figure")].map((element, index) => ({
  ...FIGURES[index], element, plot: element.querySelector(".plot"), menu: element.querySelector("select"), zoom: {}, shown: {},
}));
const waiting = new Set(figures);

function unpack({dtype, bdata}) {
  const text = atob(bdata), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new {u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f8: Float64Array}[dtype](bytes.buffer);
}

// The reverse of gallery.py.
const grid = GALLERY && {knots: unpack(GALLERY.knots), ghz: unpack(GALLERY.ghz)};
function storedPoints(stored, decibels) {
  const steps = unpack(stored.steps), levels = unpack(stored.levels), {knots, ghz} = grid;
  const x = new Float64Array(steps.length), y = new Float64Array(steps.length);
  for (let at = 0, index = 0, knot = 0; at < steps.length; at++) {
    index += steps[at];
    while (knots[knot + 1] <= index) knot++;
    const beyond = index - knots[knot];
    x[at] = ghz[knot] + (beyond && beyond * (ghz[knot + 1] - ghz[knot]) / (knots[knot + 1] - knots[knot]));
    const value = levels[at] === 65535 ? NaN : stored.low + stored.unit * levels[at];
    y[at] = decibels ? 20 * Math.log10(value) : value;
  }
  return {x, y};
}

// Lines of constant resistance and reactance, as Γ = (z - 1) / (z + 1).
function smithGrid() {
  const x = [], y = [], marks = [0.2, 0.5, 1, 2, 5];
  const curve = (from, impedance) => {
    for (let step = from; step <= 90; step++) {
      const [r, j] = impedance(Math.tan(step * Math.PI / 180.001)), size = (r + 1) ** 2 + j * j;
      x.push((r * r + j * j - 1) / size);
      y.push(2 * j / size);
    }
    x.push(NaN);
    y.push(NaN);
  };
  for (const r of [0, ...marks]) curve(-90, t => [r, t * (r + 1)]);
  for (const j of [0, ...marks, ...marks.map(mark => -mark)]) curve(0, t => [t * (Math.abs(j) + 1), j]);
  return {x, y, mode: "lines", line: {width: 0.7, color: "#bbb"}, hoverinfo: "skip", showlegend: false};
}

function draw(figure) {
  waiting.delete(figure);
  const chosen = figure.menu ? figure.menu.selectedIndex : 0, source = figure.plots[figure.ofGallery ? 0 : chosen];
  const data = source.data.map(trace => ({
    ...trace,
    ...(trace.stored && storedPoints(GALLERY.members[chosen][trace.stored], trace.decibels)),
    ...(trace.name in figure.shown && {visible: figure.shown[trace.name]}),
  }));
  if (source.smith) data.unshift(smithGrid());
  const layout = {...structuredClone(source.layout), font: {size: 13, color: "#1c1c1c"}};
  for (const [axis, range] of Object.entries(figure.zoom)) Object.assign(layout[axis] ?? {}, {range, autorange: false});
  if (document.getElementById("simulated")) {  // so that a saved figure says it too
    const corner = {xref: "paper", yref: "paper", x: 1, y: 1, xanchor: "right", yanchor: "bottom"};
    layout.annotations = [{...corner, text: "simulated", showarrow: false, font: {size: 11, color: "#666"}}];
  }
  const isNew = !figure.plot.data;
  const config = {responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["toImage", "select2d", "lasso2d"]};
  Plotly.react(figure.plot, {data, layout, config});
  if (isNew) rememberView(figure);
}

function rememberView(figure) {
  figure.plot.on("plotly_relayout", change => {
    for (const [, axis, what] of Object.keys(change).map(key => key.match(/^([xy]axis\d*)\.(range|autorange)/)).filter(Boolean)) {
      if (what === "range") figure.zoom[axis] = [...figure.plot.layout[axis].range];
      else delete figure.zoom[axis];
    }
  });
  figure.plot.on("plotly_restyle", () => {
    for (const trace of figure.plot.data) if (trace.name) figure.shown[trace.name] = trace.visible ?? true;
  });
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

for (const figure of figures) {
  figure.menu?.addEventListener("change", () => {
    for (const other of figures.filter(each => each.ofGallery && figure.ofGallery)) {
      other.menu.selectedIndex = figure.menu.selectedIndex;
      waiting.add(other);
    }
    if (!figure.ofGallery) figure.zoom = {};  // another sweep may lie elsewhere
    draw(figure);
    if (!drawing) setTimeout(drawWaiting);
  });
  for (const button of figure.element.querySelectorAll("button")) button.addEventListener("click", () => {
    if (waiting.has(figure)) draw(figure);
    const name = `${figure.element.querySelector("h3").textContent} ${figure.menu?.value ?? ""}`;
    const filename = (name.match(/[\p{L}\p{N}]+/gu) ?? ["figure"]).join("-").slice(0, 100);
    const size = {width: figure.plot.clientWidth, height: figure.plot.clientHeight, scale: button.value === "png" ? 3 : 1};
    Plotly.downloadImage(figure.plot, {format: button.value, filename, ...size});
  });
}

document.querySelectorAll("body > h2").forEach((heading, index) => {
  heading.id = `part-${index + 1}`;
  const link = Object.assign(document.createElement("a"), {href: `#${heading.id}`, textContent: heading.textContent});
  document.querySelector("nav").append(link);
});
