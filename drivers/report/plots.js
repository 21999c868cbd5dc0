// Draws each figure of the report from the JSON inside it, as SVG that stands on its own.

const MARGIN = { left: 76, right: 16, top: 10, bottom: 48 };
const DASHES = "6 4";
let clipCount = 0;

/** Gives each series its x. A series of steps gets a last point, where its last step ends. */
function prepare(series) {
  if (series.x.length === 0) series.x = series.y.map((_, k) => series.first + k * series.step);
  if (series.style !== "steps") return;
  series.x.push(series.x.at(-1) + series.step);
  series.y.push(series.y.at(-1));
}

/** The places of the points within the scale, and of one more at each end. */
function visible(series, x) {
  const places = [...series.x.keys()];
  if (series.style === "dots") return places.filter((k) => x.holds(series.x[k]));
  return places.filter((k) => !(series.x[k + 1] <= x.low) && !(series.x[k - 1] >= x.high));
}

/** Runs of points in pixels, broken at gaps. Each half pixel keeps its ends and its extremes. */
function runsOf(series, x, y) {
  const runs = [[]];
  let column = [];
  const flush = () => {
    const heights = column.map((point) => point[1]);
    const [low, high] = extentOf([heights]);
    const kept = new Set([0, heights.indexOf(low), heights.indexOf(high), column.length - 1]);
    runs.at(-1).push(...column.filter((_, k) => kept.has(k)));
    column = [];
  };
  for (const k of visible(series, x)) {
    const point = [x(series.x[k]), series.y[k] === null ? NaN : y(series.y[k])];
    if (!point.every(Number.isFinite)) {
      flush();
      runs.push([]);
      continue;
    }
    if (column.length > 0 && Math.abs(point[0] - column[0][0]) >= 0.5) flush();
    column.push(point);
  }
  flush();
  return runs.filter((run) => run.length > 0);
}

function drawSeries(group, series, colour, x, y) {
  const runs = runsOf(series, x, y);
  const points = runs.flat();
  const at = (point) => `${point[0].toFixed(2)} ${point[1].toFixed(2)}`;
  const floor = y.isLog ? y.start : Math.min(y.start, y(0));
  const stroke = (d, width, more) =>
    add(group, "path", { d, fill: "none", stroke: colour, "stroke-width": width, ...more });
  const dots = (some, size) =>
    stroke(some.map((point) => `M${at(point)}h0.01`).join(""), size, { "stroke-linecap": "round" });
  if (series.style === "dots") return dots(points, points.length > 200 ? 3 : 8);
  if (series.style === "bars") {
    const width = Math.min(Math.max(0.7 * (x(1) - x(0)), 1), 70);
    return stroke(points.map((point) => `M${at(point)}V${floor}`).join(""), width);
  }
  const next = (point) =>
    series.style === "steps" ? `H${point[0].toFixed(2)}V${point[1].toFixed(2)}` : `L${at(point)}`;
  const lines = runs.map((run) => `M${at(run[0])}` + run.slice(1).map(next).join(""));
  if (series.style === "area") {
    const d = lines.map((line, k) => `${line}V${floor}H${runs[k][0][0]}Z`).join("");
    add(group, "path", { d, fill: colour, "fill-opacity": 0.15 });
  }
  const dashes = series.style === "dashed" ? { "stroke-dasharray": DASHES } : {};
  const isCrowded = points.length > 400 && series.style !== "area" && series.style !== "dashed";
  stroke(lines.join(""), isCrowded ? 1.4 : 2, { "stroke-linejoin": "round", ...dashes });
  const isMarked = series.style === "marked" && points.length <= 60;
  dots(isMarked ? points : runs.filter((run) => run.length === 1).flat(), 7);
}

/** A level's label stands at the end that is further from the `curve`. */
function drawRules(svg, rules, x, y, isUpright, curve = []) {
  const look = { stroke: SOFT, "stroke-dasharray": DASHES, fill: "none" };
  const along = isUpright ? x : y;
  let lastLabel = -Infinity;
  for (const { value, label } of rules.filter((rule) => along.holds(rule.value))) {
    const place = along(value);
    const d = isUpright ? `M${place} ${y.start}V${y.end}` : `M${x.start} ${place}H${x.end}`;
    add(svg, "path", { d, ...look, ...(isUpright && label ? { stroke: SERIES_COLOURS[1] } : {}) });
    if (!label || Math.abs(place - lastLabel) < FONT_SIZE) continue;
    lastLabel = place;
    const gap = (k) => Math.abs(y(curve.at(k)) - place);
    const isAtEnd = isUpright ? place + widthOf(label) + 8 > x.end : !(gap(0) > gap(-1) && gap(-1) < 40);
    const position = isUpright
      ? { x: place + (isAtEnd ? -5 : 5), y: y.end + 9 }
      : { x: isAtEnd ? x.end - 5 : x.start + 8, y: place - 5 < y.end + FONT_SIZE ? place + 15 : place - 5 };
    const anchor = isAtEnd ? "end" : "start";
    const halo = { stroke: "#fff", "stroke-width": 3, "paint-order": "stroke" };
    add(svg, "text", { ...position, ...halo, "text-anchor": anchor, "font-size": 13, fill: SOFT }, label);
  }
}

function drawUprightLabel(svg, label, across, y) {
  const room = y.start - y.end + 16;
  const size = Math.max(11, Math.min(FONT_SIZE, (FONT_SIZE * room) / widthOf(label)));
  const transform = `translate(${across} ${(y.start + y.end) / 2}) rotate(-90)`;
  const text = shortened(label, (room * FONT_SIZE) / size);
  add(svg, "text", { transform, "text-anchor": "middle", "font-size": size, class: "label" }, text);
}

function drawFrame(svg, x, y, xAxis, yAxis, isLowest, hasGrid) {
  const longest = xAxis.names.reduce((most, name) => Math.max(most, widthOf(name) + 8), 0);
  const across = ticksOf(x, xAxis, (x.end - x.start) / (longest || 60));
  const up = ticksOf(y, yAxis, Math.max(4.5, (y.start - y.end) / 30));
  const lines = (ticks, line) => ticks.map(({ value }) => line(value)).join("");
  if (hasGrid) {
    const d = lines(up.ticks, (v) => `M${x.start} ${y(v)}H${x.end}`);
    add(svg, "path", { d, stroke: "#e8ebef" });
  }
  const d =
    `M${x.start} ${y.end}V${y.start}H${x.end}` +
    lines(across.ticks, (v) => `M${x(v)} ${y.start}v5`) +
    lines(up.ticks, (v) => `M${x.start} ${y(v)}h-5`);
  add(svg, "path", { d, stroke: SOFT, fill: "none" });
  const small = { "font-size": 13, fill: SOFT };
  for (const { value, text } of up.ticks) {
    const position = { x: x.start - 8, y: y(value) + 4.5, "text-anchor": "end" };
    add(svg, "text", { ...position, ...small }, text);
  }
  drawUprightLabel(svg, up.label, 15, y);
  if (!isLowest) return;
  for (const { value, text } of across.ticks) {
    add(svg, "text", { x: x(value), y: y.start + 20, "text-anchor": "middle", ...small }, text);
  }
  const position = { x: (x.start + x.end) / 2, y: y.start + 41, "text-anchor": "middle" };
  add(svg, "text", { ...position, class: "label" }, shortened(across.label, x.end - x.start));
}

function clipped(svg, x, y) {
  const id = `clip${++clipCount}`;
  const box = { x: x.start, y: y.end - 4, width: x.end - x.start + 4, height: y.start - y.end + 5 };
  add(add(svg, "clipPath", { id }), "rect", box);
  return add(svg, "g", { "clip-path": `url(#${id})` });
}

/** Returns the height that it takes. */
function drawLegend(svg, all, width, colourOf) {
  let [left, top] = [MARGIN.left, 16];
  if (all.every((series) => !series.name)) return 0;
  all.forEach((series, k) => {
    const name = shortened(series.name, width - MARGIN.left - 40);
    if (left > MARGIN.left && left + 28 + widthOf(name) > width) [left, top] = [MARGIN.left, top + 19];
    const isDot = series.style === "dots";
    add(svg, "path", {
      d: isDot ? `M${left + 14} ${top - 4}h0.01` : `M${left} ${top - 4}h20`,
      stroke: colourOf(k),
      "stroke-width": isDot ? 8 : 2.5,
      "stroke-linecap": isDot ? "round" : "butt",
      "stroke-dasharray": series.style === "dashed" ? DASHES : "none",
    });
    add(svg, "text", { x: left + 25, y: top, "font-size": 13 }, name);
    left += 40 + widthOf(name);
  });
  return top + 2;
}

function laneScale(plot, lane, x, isLog, bottom, top) {
  const valuesOf = (series) => visible(series, x).map((k) => series.y[k]);
  // On a linear axis a distant limit leaves the plot, or it would press the other curves flat.
  const [, peak] = extentOf(lane.filter(({ style }) => style !== "dashed").map(valuesOf));
  const cap = (value) => (isLog || !(peak > 0) || value === null ? value : Math.min(value, 2 * peak));
  const values = lane.map((series) => valuesOf(series).map(cap));
  const [low, high] = extentOf(values, isLog);
  const isNear = (value) => Math.abs(value) <= 2 * Math.max(-low, high);
  const levels = lane.flatMap((series) => series.rules.map((rule) => rule.value));
  values.push(levels.filter((value) => plot.rulesSetRange || isNear(value)));
  const stands = !isLog && low >= 0 && lane.some(({ style }) => style === "bars" || style === "area");
  if (stands) values.push([0]);
  return makeScale(extentOf(values, isLog), isLog, bottom, top, [stands ? 0 : 0.06, 0.06]);
}

function drawCurves(svg, plot, view, width) {
  const lanes = plot.lanes ? plot.series.map((series) => [series]) : [plot.series];
  const colourOf = (k) => SERIES_COLOURS[k % SERIES_COLOURS.length];
  const top = MARGIN.top + (plot.lanes ? 0 : drawLegend(svg, plot.series, width, colourOf));
  const laneHeight = Math.max(100, (320 - MARGIN.bottom - Math.min(top, 50)) / lanes.length);
  const xs = plot.series.map((series) => series.x);
  const has = (...styles) => plot.series.some((series) => styles.includes(series.style));
  if (has("bars")) xs.push([-0.6, plot.series[0].x.at(-1) + 0.6]);
  const pad = !view.range && !has("bars") && has("dots", "marked") ? [0.03, 0.03] : [0, 0];
  const range = view.range ?? extentOf(xs, view.isLogX);
  const x = makeScale(range, view.isLogX, MARGIN.left, width - MARGIN.right, pad);
  let count = 0;
  lanes.forEach((lane, k) => {
    const [upper, lower] = [top + k * laneHeight + (k ? 12 : 0), top + (k + 1) * laneHeight];
    const y = laneScale(plot, lane, x, view.isLogY, lower, upper);
    const yAxis = plot.lanes ? { label: lane[0].name } : plot.y;
    drawFrame(svg, x, y, plot.x, yAxis, k + 1 === lanes.length, true);
    const curve = lane.flatMap((series) => series.y);
    drawRules(svg, lane.flatMap((series) => series.rules), x, y, false, curve);
    const group = clipped(svg, x, y);
    for (const series of lane) drawSeries(group, series, colourOf(count++), x, y);
    drawRules(svg, plot.xRules, x, y, true);
  });
  const describe = (across) => {
    const parts = plot.series.slice(0, 4).map((series) => {
      // A step holds until the next, so its middle stands for it.
      const place = x.invert(across) - (series.style === "steps" ? series.step / 2 : 0);
      const distance = (k) => Math.abs(series.x[k] - place);
      const k = series.x.reduce((best, _, j) => (distance(j) < distance(best) ? j : best), 0);
      const where = plot.x.names[series.x[k]] ?? shown(series.x[k]);
      return `(${where}, ${series.y[k] === null ? "no value" : shown(series.y[k], 5)})`;
    });
    return parts.join("  ");
  };
  return { height: top + lanes.length * laneHeight + MARGIN.bottom, x, describe };
}

function colourScale(heat, isLog, bottom, top) {
  const [low, high] = extentOf([heat.values], isLog);
  const reach = Math.max(-low, high);
  const ranges = { density: [0, high || 1], range: [low, high], signed: [-reach, reach], phase: [-1, 1] };
  // The tails of a density would take up all the colours.
  const floor = heat.colours === "density" ? Math.max(low, high / 1e12) : low;
  return makeScale(isLog ? [floor, high] : ranges[heat.colours], isLog, bottom, top);
}

function drawCellValues(svg, heat, x, y, colourOf) {
  const [low, high] = extentOf([heat.values]);
  const faint = heat.colours === "range" ? 0 : 1e-4 * Math.max(-low, high);
  heat.values.forEach((value, k) => {
    if (value === null) return;
    const [i, j] = [Math.floor(k / heat.rows), k % heat.rows].map((n, a) => heat.first[a] + n * heat.step[a]);
    const look = { "text-anchor": "middle", "font-size": 12, fill: colourOf(value)[1] < 140 ? "#fff" : INK };
    add(svg, "text", { x: x(i), y: y(j) + 4, ...look }, Math.abs(value) < faint ? "≈ 0" : shown(value, 2));
  });
}

function drawMap(svg, plot, view, width) {
  const { heat } = plot;
  const cells = [heat.values.length / heat.rows, heat.rows];
  const edges = (a) => [-0.5, cells[a] - 0.5].map((k) => heat.first[a] + k * heat.step[a]);
  const top = MARGIN.top + drawLegend(svg, plot.series, width, () => SERIES_COLOURS[1]);
  const bottom = 320 - MARGIN.bottom;
  const x = makeScale(edges(0), false, MARGIN.left, width - 104);
  const y = makeScale(edges(1), false, bottom, top);
  const z = colourScale(heat, view.isLogY, bottom, top);
  const colourOf = (value) =>
    value === null ? NO_VALUE_COLOUR : colourAt(heat.colours, (bottom - z(value)) / (bottom - top) || 0);
  const paint = (left, right, href) => {
    const box = { x: left, y: top, width: right - left, height: bottom - top };
    const look = { preserveAspectRatio: "none", style: "image-rendering:pixelated" };
    // The older spelling, which is the one that every drawing program reads.
    add(svg, "image", { ...box, ...look }).setAttributeNS("http://www.w3.org/1999/xlink", "xlink:href", href);
    add(svg, "rect", { ...box, fill: "none", stroke: "#b8c0ca" });
  };
  paint(x.start, x.end, pictureOf(...cells, (i, j) => colourOf(heat.values[i * heat.rows + j])));
  paint(x.end + 10, x.end + 22, pictureOf(1, 256, (_, j) => colourAt(heat.colours, j / 255)));
  if (Math.max(...cells) <= 6) drawCellValues(svg, heat, x, y, colourOf);
  drawFrame(svg, x, y, plot.x, plot.y, true, false);
  const bar = ticksOf(z, { label: heat.label }, 6);
  for (const { value, text } of bar.ticks) {
    add(svg, "text", { x: x.end + 27, y: z(value) + 4.5, "font-size": 13, fill: SOFT }, text);
  }
  drawUprightLabel(svg, bar.label, width - 8, y);
  for (const series of plot.series) drawSeries(clipped(svg, x, y), series, SERIES_COLOURS[1], x, y);
  const describe = (across, up) => {
    const [i, j] = [x.invert(across), y.invert(up)].map((v, a) => Math.round((v - heat.first[a]) / heat.step[a]));
    if (!(i >= 0 && i < cells[0] && j >= 0 && j < cells[1])) return "";
    const name = (axis, a, k) => {
      const place = heat.first[a] + k * heat.step[a];
      return axis.names[Math.round(place)] ?? shown(place);
    };
    const value = heat.values[i * heat.rows + j];
    return `(${name(plot.x, 0, i)}, ${name(plot.y, 1, j)}): ${value === null ? "no value" : shown(value, 4)}`;
  };
  return { height: 320, describe };
}

function addPart(parent, name, properties) {
  return parent.appendChild(Object.assign(document.createElement(name), properties));
}

function save(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

class Figure {
  constructor(element) {
    this.element = element;
    const plot = (this.plot = JSON.parse(element.querySelector("script").textContent));
    plot.series.forEach(prepare);
    const ys = plot.heat ? [plot.heat.values] : plot.series.map((series) => series.y);
    const isLog = (scale, lists) => scale === "log" || (scale === "auto" && suitsLog(lists));
    const yScale = plot.heat?.colours === "range" ? "auto" : plot.y.scale;
    this.view = { isLogX: isLog(plot.x.scale, plot.series.map((s) => s.x)), isLogY: isLog(yScale, ys) };
    this.width = element.classList.contains("wide") ? 1044 : 508;
    this.readout = addPart(element, "div", { className: "readout" });
    const [low, high] = extentOf(ys);
    this.addTools(low >= 0 && high > 0 && !plot.lanes && plot.heat?.colours !== "phase");
    this.draw();
  }

  addTools(canBeLog) {
    const tools = addPart(this.element, "div", { className: "tools" });
    if (canBeLog) {
      const onclick = () => this.change({ isLogY: !this.view.isLogY });
      this.logButton = addPart(tools, "button", { textContent: "Log", onclick });
    }
    const name = this.plot.title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-");
    const onclick = () => save(`${name}.svg`, "image/svg+xml", new XMLSerializer().serializeToString(this.svg));
    addPart(tools, "button", { textContent: "Save SVG", className: "save", onclick });
  }

  change(view) {
    Object.assign(this.view, view);
    this.draw();
  }

  draw() {
    const font = { "font-family": "Helvetica, Arial, sans-serif", "font-size": FONT_SIZE, fill: INK };
    const svg = add(null, "svg", { ...font, role: "img", "aria-label": this.plot.title });
    add(svg, "rect", { width: "100%", height: "100%", fill: "#fff" });
    const drawn = (this.plot.heat ? drawMap : drawCurves)(svg, this.plot, this.view, this.width);
    svg.setAttribute("viewBox", `0 0 ${this.width} ${drawn.height}`);
    svg.setAttribute("width", this.width);
    svg.setAttribute("height", drawn.height);
    this.svg?.remove();
    this.element.querySelector("figcaption").before((this.svg = svg));
    this.logButton?.setAttribute("aria-pressed", this.view.isLogY);
    this.listen(svg, drawn);
  }

  /** Pointing reads values, dragging zooms in along x, and a double click zooms out. */
  listen(svg, { height, x, describe }) {
    const placeOf = (event) => {
      const box = svg.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top].map((v) => (v * this.width) / box.width);
    };
    let drag = null;
    const release = () => {
      drag?.band.remove();
      drag = null;
    };
    svg.onpointermove = (event) => {
      const [across, up] = placeOf(event);
      this.readout.textContent = describe(across, up) + (this.view.range ? " · double-click to zoom out" : "");
      drag?.band.setAttribute("d", `M${drag.from} 0H${across}V${height - MARGIN.bottom}H${drag.from}Z`);
    };
    svg.onpointerleave = () => {
      this.readout.textContent = "";
      release();
    };
    if (!x) return;
    svg.onpointerdown = (event) => {
      release();
      drag = { from: placeOf(event)[0], band: add(svg, "path", { fill: SOFT, opacity: 0.15 }) };
    };
    svg.onpointerup = (event) => {
      const ends = drag ? [drag.from, placeOf(event)[0]].sort((a, b) => a - b) : [0, 0];
      release();
      if (ends[1] - ends[0] > 5) this.change({ range: ends.map(x.invert) });
    };
    svg.ondblclick = () => this.change({ range: null });
  }
}

const drawnFigures = new WeakSet();

/** Folded figures wait until they are opened. */
function drawOpenFigures() {
  for (const element of document.querySelectorAll("figure")) {
    if (drawnFigures.has(element) || element.closest("details:not([open])")) continue;
    drawnFigures.add(element);
    try {
      new Figure(element);
    } catch (error) {
      addPart(element, "p", { className: "notice", textContent: `This plot cannot be drawn: ${error}` });
    }
  }
}

/** Plots stand in pairs. One that is left over takes the place beside a wide one, or a whole row. */
function pairUp(plots) {
  const narrow = [...plots.querySelectorAll("figure:not(.wide)")];
  if (narrow.length % 2 === 0) return;
  const wide = plots.querySelector(".wide");
  if (wide) wide.classList.remove("wide");
  else narrow.at(-1).classList.add("wide");
}

document.querySelectorAll(".plots").forEach(pairUp);
document.addEventListener("toggle", drawOpenFigures, true);
drawOpenFigures();

const jobText = document.getElementById("job");
const saveJob = () => save("job.toml", "application/toml", jobText.textContent);
jobText.after(addPart(document.body, "button", { textContent: "Save the job", onclick: saveJob }));
