"use strict";
// Turns a stored plot into what Plotly draws, on the screen or in a saved figure.
const NARROW_PX = 620, PANEL_PX = 270;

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

// Returns the data and layout of what the reader has chosen, with the zoom and the hidden traces.
function chosenPlot(figure) {
  const chosen = figure.menu ? figure.menu.selectedIndex : 0, source = figure.plots[figure.ofGallery ? 0 : chosen];
  const data = source.data.map(trace => {
    const stored = trace.stored && storedPoints(GALLERY.members[chosen][trace.stored], trace.decibels);
    return {
      ...trace,
      ...(stored && {...stored, thinned: stored.x.length <= grid.knots.at(-1)}),
      ...(trace.name in figure.shown && {visible: figure.shown[trace.name]}),
    };
  });
  if (source.smith) data.unshift(smithGrid());
  const layout = {...structuredClone(source.layout), font: {size: 13, color: "#1c1c1c"}};
  for (const [axis, range] of Object.entries(figure.zoom)) {
    Object.assign(layout[axis] ?? {}, range ? {range, autorange: false} : {autorange: true});
  }
  if (document.getElementById("simulated")) {
    const corner = {xref: "paper", yref: "paper", x: 1, y: 0, xanchor: "right", yanchor: "top", yshift: -34};
    layout.annotations = [{...corner, text: "simulated", showarrow: false, font: {size: 11, color: "#666"}}];
  }
  return {data, layout};
}

// Puts panels below each other instead of side by side, and returns the height that the plot then needs.
function fitToPhone({data, layout}, heightPx) {
  layout.font.size = 11;
  layout.margin = {...layout.margin, l: 48, r: 8};
  const panels = Object.keys(layout).filter(key => key.startsWith("xaxis")).map(key => key.slice(5)).sort();
  for (const [key, axis] of Object.entries(layout)) if (key.startsWith("yaxis")) axis.automargin = true;
  const legendPx = 10 * data.filter(trace => trace.name && trace.showlegend !== false).length;
  if (panels.length === 1) return heightPx + legendPx;
  const gap = 0.27 / panels.length, step = (1 + gap) / panels.length;
  panels.forEach((number, row) => {
    layout[`xaxis${number}`].domain = [0, 1];
    layout[`xaxis${number}`].title.standoff = 4;
    layout[`yaxis${number}`].domain = [Math.max(1 + gap - (row + 1) * step, 0), 1 - row * step];
  });
  return PANEL_PX * panels.length + legendPx;
}

// Adds a heading that lets a saved figure stand alone, and returns its height.
function addHeading({data, layout}, titles, caption) {
  const escaped = text => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  const wrapped = text => (text.match(/\S.{0,124}(?=\s|$)|\S{125}/g) ?? []).map(escaped);
  const thinned = data.some(trace => trace.thinned) ? " Traces are thinned: not every measured point is drawn." : "";
  const lines = [...titles.flatMap(wrapped).map(line => `<b>${line}</b>`), ...wrapped(caption + thinned)];
  const heightPx = 16 * lines.length + 10;
  const place = {xref: "container", x: 0.01, xanchor: "left", yref: "container", y: 1, yanchor: "top", pad: {t: 18}};
  layout.title = {text: lines.join("<br>"), font: {size: 12}, ...place};
  layout.margin = {...layout.margin, t: (layout.margin?.t ?? 40) + heightPx};
  return heightPx;
}
