// Numbers, scales, ticks and colours for the report's plots.
"use strict";

const FONT_SIZE = 14;
const INK = "#1b2430";
const SOFT = "#566170";

/** An SVG element. Text enters only as text, so nothing that a user wrote becomes markup. */
function add(parent, name, attributes = {}, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  parent?.append(element);
  return element;
}

/** A guess that needs no layout, which a folded section does not have. */
const widthOf = (text) => 0.56 * FONT_SIZE * text.length;

function shortened(text, width) {
  const room = Math.max(4, Math.floor(width / widthOf("x")));
  const letters = [...text];
  return letters.length <= room ? text : letters.slice(0, room - 1).join("") + "…";
}

const raised = (power) => String(power).replace(/./g, (c) => (c === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c]));

function shown(value, digits = 6) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  if (size === 0 || (size >= 1e-3 && size < 1e5)) return String(rounded).replace("-", "−");
  const [mantissa, power] = rounded.toExponential().split("e");
  const factor = mantissa === "1" ? "" : mantissa.replace("-", "−") + "×";
  return `${factor}10${raised(Number(power))}`;
}

/** The least and the greatest of some lists' numbers; `positive` leaves out what a log cannot show. */
function extentOf(lists, positive = false) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (value === null || (positive && value <= 0)) continue;
      low = Math.min(low, value);
      high = Math.max(high, value);
    }
  }
  return [low, high];
}

/** Whether a linear axis would crowd most of the values into its lower end. */
function suitsLog(lists) {
  const [low, high] = extentOf(lists);
  if (!(low > 0 && high >= 10 * low)) return false;
  const values = lists.flat().filter((value) => value !== null);
  return high >= 1e4 * low || values.filter((value) => value < high / 3).length >= values.length / 2;
}

/** Maps a range of values to the pixels from `start` to `end`, with a share `pad` to spare. */
function makeScale([low, high], isLog, start, end, pad = [0, 0]) {
  const warp = isLog ? Math.log10 : (value) => value;
  const unwarp = isLog ? (value) => 10 ** value : (value) => value;
  let [a, b] = low <= high ? [warp(low), warp(high)] : [0, 1];
  // Differences in the last digits are rounding, and must not look like a trend.
  if (b - a <= 1e-12 * Math.abs(a)) {
    const half = isLog ? 0.5 : Math.abs(a) / 10 || 1;
    [a, b] = [a - half, b + half];
  }
  [a, b] = [a - pad[0] * (b - a), b + pad[1] * (b - a)];
  const scale = (value) => start + ((warp(value) - a) / (b - a)) * (end - start);
  return Object.assign(scale, {
    isLog,
    start,
    end,
    low: unwarp(a),
    high: unwarp(b),
    invert: (pixel) => unwarp(a + ((pixel - start) / (end - start)) * (b - a)),
    holds: (value) => warp(value) >= a - 1e-9 * (b - a) && warp(value) <= b + 1e-9 * (b - a),
  });
}

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * ([1, 2, 5].find((factor) => factor * decade >= least) ?? 10);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: Math.max(0, count) }, (_, k) => (first + k) * step);
}

function logTicks(scale, most) {
  const [a, b] = [Math.log10(scale.low), Math.log10(scale.high)];
  const stride = Math.max(1, Math.ceil((b - a) / most));
  const factors = 3 * (b - a) <= most + 1 ? [1, 2, 5] : 2 * (b - a) <= most ? [1, 3] : [1];
  const values = multiples(stride, a - 1, b).flatMap((p) => factors.map((f) => f * 10 ** p));
  const inPowers = factors.length === 1 && (a < -3 || b > 4);
  const textOf = (value) => (inPowers ? `10${raised(Math.round(Math.log10(value)))}` : shown(value));
  return values.filter(scale.holds).map((value) => ({ value, text: textOf(value) }));
}

/** At most about `most` ticks, and the axis's label with any offset or factor that they share. */
function ticksOf(scale, axis, most) {
  if (scale.isLog) {
    const ticks = logTicks(scale, most);
    if (ticks.length >= 2) return { ticks, label: axis.label };
  }
  const span = scale.high - scale.low;
  const isNamed = axis.names?.length > 0;
  const step = Math.max(roundStep(span / most), isNamed || axis.scale === "whole" ? 1 : 0);
  const values = multiples(step, scale.low, scale.high);
  if (isNamed) {
    const ticks = values.map((value) => ({ value, text: axis.names[value] }));
    return { ticks: ticks.filter((tick) => tick.text !== undefined), label: axis.label };
  }
  const offset = Math.abs(scale.low) > 1e4 * span ? values[0] : 0;
  const size = Math.max(Math.abs(scale.low - offset), Math.abs(scale.high - offset));
  const power = size >= 1e5 || size < 1e-2 ? Math.floor(Math.log10(size)) : 0;
  let label = axis.label;
  if (offset) label += ` ${offset > 0 ? "−" : "+"} ${shown(Math.abs(offset), 15)}`;
  if (power) label += ` (×10${raised(power)})`;
  const textOf = (value) => shown((Math.round((value - offset) / step) * step) / 10 ** power, 9);
  return { ticks: values.map((value) => ({ value, text: textOf(value) })), label };
}

// Told apart with any kind of colour vision.
const SERIES_COLOURS = ["#0b66b0", "#d55e00", "#00906b", "#b5548f", "#c79100", "#4aa8de", "#333b47", "#8a6bd1"];

const COLOUR_STOPS = {
  density: [[255, 255, 255], [190, 224, 232], [84, 168, 204], [16, 98, 170], [14, 30, 84]],
  range: [[250, 232, 130], [122, 200, 128], [40, 146, 152], [48, 84, 150], [52, 20, 84]],
  signed: [[14, 72, 146], [120, 174, 218], [255, 255, 255], [240, 156, 108], [166, 40, 16]],
  phase: [[60, 36, 84], [70, 136, 200], [226, 226, 214], [206, 104, 66], [60, 36, 84]],
};
const NO_VALUE_COLOUR = [176, 176, 176];

/** Red, green and blue at a share from 0 to 1 of a colour map. */
function colourAt(map, share) {
  const stops = COLOUR_STOPS[map];
  const place = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const k = Math.min(Math.floor(place), stops.length - 2);
  return stops[k].map((part, c) => Math.round(part + (place - k) * (stops[k + 1][c] - part)));
}

/** A picture as a data address. Cells are drawn large, as some SVG viewers blur their edges. */
function pictureOf(columns, rows, colourOf) {
  const canvas = (width, height) => Object.assign(document.createElement("canvas"), { width, height });
  const cells = new ImageData(columns, rows);
  for (let i = 0; i < columns; ++i) {
    for (let j = 0; j < rows; ++j) {
      cells.data.set([...colourOf(i, j), 255], 4 * ((rows - 1 - j) * columns + i));
    }
  }
  const small = canvas(columns, rows);
  small.getContext("2d").putImageData(cells, 0, 0);
  const large = canvas(columns * Math.ceil(256 / columns), rows * Math.ceil(256 / rows));
  const context = large.getContext("2d");
  context.imageSmoothingEnabled = false;
  context.drawImage(small, 0, 0, large.width, large.height);
  return large.toDataURL();
}
