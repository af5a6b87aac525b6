// The page's data, and what every view uses. A user's words only ever go in as text.

const DATA = JSON.parse(document.getElementById("data").textContent);
const PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8a6bbd", "#8C8C00"];

const colour = (number) => PALETTE[number % PALETTE.length];
const known = (value) => Number.isFinite(value);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const label = (name) => (DATA.labels || {})[name] || name.replace(/_/g, " ");
const reveal = (selector, shown = true) => d3.select(selector).property("hidden", !shown);

function digits(value, count = 4) {
  if (!known(value)) return Math.abs(value) === Infinity ? String(value) : "";
  const rounded = Number(value.toPrecision(count)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

function decoded(text, Kind) {
  return new Kind(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}

// The inverse of `packed_signals`.
function unpackSignals({ low, step, levels }) {
  const all = decoded(levels, Uint16Array), length = all.length / low.length;
  return low.map((least, row) =>
    Array.from(all.subarray(row * length, (row + 1) * length), (level) => least + level * step[row]));
}

// The inverse of `packed_column`.
function unpackColumn({ bits, bytes, words }) {
  const values = decoded(bytes, { 8: Uint8Array, 32: Float32Array, 64: Float64Array }[bits]);
  return Array.from(values, words ? (code) => words[code] : Number);
}

// A sampled signal at a phase from 0 to 1.
function sampleAt(signal, phase) {
  const place = phase * (signal.length - 1), before = Math.min(Math.floor(place), signal.length - 2);
  return signal[before] + (place - before) * (signal[before + 1] - signal[before]);
}

// The item with the least `distance`, among those for which it is finite.
function closest(items, distance) {
  let best, least = Infinity;
  for (const item of items) {
    const own = distance(item);
    if (own < least) [best, least] = [item, own];
  }
  return best;
}

function addTable(parent, { header, rows }) {
  if (!rows.length) return;
  const table = parent.append("div").attr("class", "scroll").attr("tabindex", 0).append("table");
  table.append("thead").append("tr").selectAll("th").data(header).enter().append("th").text(String);
  table.append("tbody").selectAll("tr").data(rows).enter().append("tr")
    .selectAll("td").data((row) => row).enter().append("td")
    .text(String).classed("fail", (cell) => cell === "FAIL");
}

function addLines(parent, lines) {
  for (const line of lines) parent.append("p").text(line);
}

function addKey(parent, name, shade) {
  const key = parent.append("span");
  key.append("span").attr("class", "swatch").style("background", shade);
  key.append("span").text(name);
}

// Call `draw` now, and whenever the page's width changes.
function whenResized(draw) {
  let width = document.body.clientWidth;
  draw();
  new ResizeObserver(() => {
    if (width === document.body.clientWidth) return;
    width = document.body.clientWidth;
    requestAnimationFrame(draw);
  }).observe(document.body);
}
