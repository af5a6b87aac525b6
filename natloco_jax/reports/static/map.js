// An atlas as a picture: a cell or a dot for each architecture, in the colour of one quantity.

const OUTCOMES = {
  "a stable gait": "#009E73", "a gait": "#009E73", "a marginal gait": "#8a6bbd", "only unstable gaits": "#E69F00",
  "no gait": "#d5d9e0", "no gait: every swing dies out": "#b3d7ee", "no gait: a swing grows": "#f3c4b0",
  "search failed": "#444", "no valid mechanism": "#bdb49a", invalid: "#bdb49a",
  "stable, and straight": "#009E73", "stable, and circles": "#0072B2", "stable, over several periods": "#E69F00",
  "not stable": "#999", "not-settled": "#D55E00", "past-limit": "#7a2f00",
};
const OTHER_SHADES = ["#CC79A7", "#56B4E9", "#8C8C00", "#0072B2", "#D55E00", "#999", "#7a2f00"];
const BLANK = "#8882";

// A function from one of `values` to its colour. Its key goes into `legend`.
function shadesFor(values, legend, discrete) {
  if (discrete) {
    const words = [...new Set(values)].sort(d3.ascending), spare = d3.scaleOrdinal(OTHER_SHADES);
    const count = (n) => (n ? d3.interpolateViridis(1 - n / (d3.max(words) + 1)) : BLANK);
    const shades = new Map(words.map((word) => [word, known(word) ? count(word) : OUTCOMES[word] || spare(word)]));
    for (const [word, shade] of shades) addKey(legend, word === "" ? "none" : word, shade);
    return (value) => shades.get(value);
  }
  const axis = axisFor(values, [0, 1], { pad: 0 }), ramp = d3.range(0, 1.01, 0.1).map(d3.interpolateViridis);
  if (values.some(known)) {
    legend.append("span").text(digits(axis.invert(0)));
    legend.append("span").attr("class", "ramp").style("background", `linear-gradient(to right, ${ramp})`);
    legend.append("span").text(`${digits(axis.invert(1))}, with ${digits(axis.invert(0.5))} in the middle`);
  }
  if (!values.every(known)) addKey(legend, "no value", BLANK);
  return (value) => (known(value) ? d3.interpolateViridis(axis(value)) : BLANK);
}

// For each value on a side of a grid, the two pixels between which its cells lie.
function cellEdges(values, axis, ends) {
  const sides = [...new Set(values)].sort(d3.ascending), pixels = sides.map(axis);
  const edge = (i, step) => (known(pixels[i + step]) ? (pixels[i] + pixels[i + step]) / 2 : ends[step < 0 ? 0 : 1]);
  return new Map(sides.map((side, i) => [side, [edge(i, -1), edge(i, 1)].map(Math.round)]));
}

// Draw the architectures numbered in `shown`, over the axes `x` and `y`. `y` may be absent.
function drawMap(figure, { x, y, shown, cells, shadeOf }) {
  const heights = y ? y.values : x.values.map(() => 0);
  const pad = (values) => (cells ? 0.5 / Math.max(new Set(values).size - 1, 1) : 0.02);
  const chart = new Chart(figure, {
    title: y ? y.name : "", height: y ? clamp(0.75 * figure.node().clientWidth, 280, 520) : 130,
    x: { label: x.name, values: x.values, pad: pad(x.values) },
    y: { values: heights, pad: pad(heights) },
  });
  if (!y) chart.svg.selectAll("svg > g").filter((_, i) => i === 1).remove();
  const [left, right, top, bottom] = chart.box, ratio = Math.ceil(window.devicePixelRatio || 1);
  const [width, height] = ["width", "height"].map((side) => chart.svg.attr(side));
  const pen = figure.insert("canvas", "svg").attr("width", ratio * width).attr("height", ratio * height)
    .style("width", `${width}px`).style("height", `${height}px`).node().getContext("2d");
  pen.scale(ratio, ratio);
  const across = cells && cellEdges(x.values, chart.x, [left, right]), up = cells && cellEdges(heights, chart.y, [bottom, top]);
  const radius = clamp(0.5 * Math.sqrt(((right - left) * (bottom - top)) / shown.length), 1.2, 6);
  const items = shown.map((row) => ({ row, pixel: chart.pixel([x.values[row], heights[row]]) }));
  for (const { row, pixel } of items) {
    pen.fillStyle = shadeOf(row);
    pen.beginPath();
    if (cells) {
      const [[x0, x1], [y0, y1]] = [across.get(x.values[row]), up.get(heights[row])];
      pen.rect(x0, y0, x1 - x0, y1 - y0);
    } else {
      pen.arc(...pixel, radius, 0, 2 * Math.PI);
    }
    pen.fill();
  }
  return { chart, items };
}
