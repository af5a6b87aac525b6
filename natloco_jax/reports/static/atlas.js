// Choosing what an atlas maps, and reading one architecture's numbers.

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const unpackAll = (columns) => new Map(Object.entries(columns).map(([name, own]) => [name, unpackColumn(own)]));
const cell = (value, name) => (typeof value === "string" ? value : digits(value, name === "max_multiplier" ? 10 : 6));

// What can be mapped: the architectures' own numbers, and those of each mode's smallest gait.
function layersOf(columns, found) {
  const count = columns.get("outcome").length;
  const layers = [...columns].map(([name, values]) =>
    ({ name: label(name), values, discrete: name === "families" || typeof values[0] === "string" }));
  for (const mode of [...new Set(found.get("mode"))].sort(d3.ascending)) {
    for (const [name, own] of [...found].slice(3).filter(([, values]) => typeof values[0] === "number")) {
      const values = Array(count).fill(NaN);
      found.get("architecture").forEach((row, i) => {
        const smallest = found.get("mode")[i] === mode && found.get("rank")[i] === 1;
        if (smallest && found.get("certified")[i] === "true") values[row] = own[i];
      });
      layers.push({ name: `${label(name)} of mode ${mode}'s smallest gait`, values });
    }
  }
  return layers;
}

function showArchitecture(row, axes, columns, found) {
  const box = d3.select("#architecture").html("");
  const own = [...axes.map(({ name, values }) => [name, values]), ...columns];
  addTable(box, { header: ["architecture", "value"], rows: own.map(([name, values]) => [name, cell(values[row], name)]) });
  const gaits = (found.get("architecture") || []).flatMap((other, i) => (other === row ? [i] : []));
  if (!gaits.length) return;
  box.append("h3").text("Its gaits");
  addTable(box, {
    header: ["mode, rank", ...gaits.map((i) => `${found.get("mode")[i]}, ${found.get("rank")[i]}`)],
    rows: [...found].slice(3).map(([name, values]) => [name, ...gaits.map((i) => cell(values[i], name))]),
  });
}

// A labelled menu of `names`. Returns a function that gives the place of the one chosen.
function addChoice(title, names, first, changed) {
  const box = d3.select("#choices").append("label").style("max-width", "100%");
  box.append("span").text(`${title} `);
  const menu = box.append("select").on("change", changed);
  menu.selectAll("option").data(names).enter().append("option").text(String);
  menu.property("selectedIndex", first);
  return Object.assign(() => menu.property("selectedIndex"), { box });
}

// The nearest item in a direction, preferring those straight ahead.
function neighbour(items, from, [dx, dy]) {
  return closest(items, ({ pixel }) => {
    const x = pixel[0] - from.pixel[0], y = pixel[1] - from.pixel[1], ahead = x * dx + y * dy;
    return ahead > 1e-6 ? ahead + 3 * Math.abs(x * dy - y * dx) : Infinity;
  });
}

function showAtlas() {
  const axes = DATA.axes.map(({ name, values }) => ({ name, values: unpackColumn(values) }));
  const columns = unpackAll(DATA.columns), found = unpackAll(DATA.found), layers = layersOf(columns, found);
  const names = axes.map(({ name }) => name), many = axes.length > 2;
  const figure = reveal("#atlas").select("#map");
  const layer = addChoice("Colour", layers.map(({ name }) => name), 0, draw);
  const [across, up] = ["Across", "Up"].map((title, i) => (many ? addChoice(title, names, i, draw) : () => i));
  // A grid of more than two sides is cut at one value of each of the others.
  const cuts = (many && DATA.grid ? axes : []).map((axis) => {
    const sides = [...new Set(axis.values)].sort(d3.ascending);
    return { axis, sides, choice: addChoice(axis.name, sides.map(cell), sides.length >> 1, draw) };
  });
  let row = Math.max(columns.get("outcome").findIndex((word) => /^(a stable|stable)/.test(word)), 0);

  function draw() {
    const x = axes[across()], y = axes[up()], { values, discrete } = layers[layer()];
    const held = cuts.filter(({ axis }) => axis !== x && axis !== y);
    for (const cut of cuts) cut.choice.box.property("hidden", !held.includes(cut));
    const shown = d3.range(values.length).filter((own) =>
      held.every(({ axis, sides, choice }) => axis.values[own] === sides[choice()]));
    const shade = shadesFor(values, d3.select("#key").html(""), discrete);
    const cells = DATA.grid || !y;
    const { chart, items } = drawMap(figure, { x, y, shown, cells, shadeOf: (own) => shade(values[own]) });
    const ring = chart.svg.append("circle").attr("class", "ring").attr("r", 6);
    let current;
    const pick = (item) => {
      if (!item || item === current) return;
      ({ row } = current = item);
      ring.attr("transform", `translate(${item.pixel})`);
      showArchitecture(row, axes, columns, found);
    };
    chart.svg.on("mousemove click", () => pick(chart.nearest(items)));
    figure.on("keydown", () => {
      if (!ARROWS[d3.event.key]) return;
      d3.event.preventDefault();
      pick(neighbour(items, current, ARROWS[d3.event.key]));
    });
    pick(items.find((item) => item.row === row) || items[0]);
  }

  whenResized(draw);
}
