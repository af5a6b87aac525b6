// Whole families as curves, and the exchange along the backbones that were searched.

// The gaits of a track as one line, which breaks at rest and at each that is not certified.
function trackLine(track, name) {
  const points = [];
  for (const { at, status } of track.gaits) {
    const x = at[DATA.along], last = points[points.length - 1];
    if (last && last[0] * x < 0) points.push([]);
    points.push(status === "ok" ? [x, at[name]] : []);
  }
  return points;
}

// A branch that was followed between the frequencies, dashed where it is unstable.
function branchLines(branch, name, track) {
  return [1, 0].map((stable) => ({
    track, dashed: !stable,
    points: branch.frequency.map((frequency, i) =>
      branch.stable[i] === stable || branch.stable[i - 1] === stable ? [frequency, branch[name][i]] : []),
  }));
}

function linesOf(name, tracks) {
  if (DATA.joined) return tracks.map((track) => ({ track, points: trackLine(track, name) }));
  return d3.merge(DATA.branches.filter((branch) => branch[name]).map((branch) =>
    branchLines(branch, name, tracks.find((track) => track.name === branch.name))));
}

// The pixels along a line, a few apart, so that a click between two marks finds its family.
function pixelsAlong(chart, { points, track }) {
  return d3.merge(d3.pairs(points.map((point) => chart.pixel(point))).map(([from, to]) => {
    const steps = Math.min(Math.hypot(to[0] - from[0], to[1] - from[1]) / 4, 200);
    return d3.range(0, steps).map((step) => ({ track, pixel: d3.interpolateArray(from, to)(step / steps) }));
  }));
}

// One quantity of every family. Returns a function that rings a gait.
function familyChart(figure, name, tracks, pick) {
  const gaits = DATA.gaits.filter(({ at, status, track }) =>
    known(at[name]) && (status !== "stationary" || known(track.amplitude)));
  const groups = [...new Set(tracks.map((track) => track.group))];
  const title = label(name), point = ({ at }) => [at[DATA.along], at[name]];
  const lines = linesOf(name, tracks), places = DATA.gaits.map((gait) => point(gait)[0]);
  // With only a few frequencies, the whole of each branch shows.
  const [low, high] = new Set(places).size < 4 ? [-Infinity, Infinity] : d3.extent(places);
  const held = [...gaits.map(point), ...d3.merge(lines.map(({ points }) => points))].filter(([x]) => x >= low && x <= high);
  const chart = new Chart(figure.classed("pickable", true).attr("data-quantity", name), {
    title: title.replace(/^(?!ln)./, (first) => first.toUpperCase()),
    keys: groups.length > 1 ? groups.map((group) => [group.name, group.shade]) : [],
    x: { label: label(DATA.along), values: held.map(([x]) => x) },
    y: { values: [...held.map(([, y]) => y), name === "growth" ? 0 : null] },
  });
  if (name === "growth") chart.zeroLine();
  for (const { points, track, dashed } of lines) {
    chart.line(points, track ? track.shade : "#999").attr("stroke-dasharray", dashed ? "4 4" : null);
  }
  const items = gaits.map((gait) => ({ gait, track: gait.track, pixel: chart.pixel(point(gait)) })).filter(({ pixel }) => pixel.every(known));
  const symbol = d3.symbol().size(items.length > 150 ? 14 : 32);
  chart.area.selectAll(".mark").data(items).enter().append("path").attr("class", "mark")
    .attr("transform", ({ pixel }) => `translate(${pixel})`)
    .attr("d", ({ gait }) => symbol.type(gait.status === "ok" ? d3.symbolCircle : d3.symbolSquare)())
    .attr("stroke", ({ gait }) => gait.track.shade)
    .style("fill", ({ gait }) => (gait.stability === "unstable" ? "var(--card)" : gait.track.shade));
  chart.tips(items, ({ gait }) =>
    `${gait.track.name}, ${label(DATA.along)} ${digits(point(gait)[0])}\n${title} ${digits(point(gait)[1], 6)}`);
  chart.svg.on("click", () => {
    const hit = chart.nearest([...items, ...d3.merge(lines.map((line) => pixelsAlong(chart, line)))]);
    const item = hit && chart.nearest(items.filter(({ track }) => track === hit.track));
    if (item) pick(item.gait);
  });
  const ring = chart.svg.append("circle").attr("class", "ring");
  return (gait) => {
    const item = items.find((own) => own.gait === gait);
    ring.attr("r", item ? 7 : 0).attr("transform", item && `translate(${item.pixel})`);
  };
}

// Fill a section with one figure for each of `items`. All are laid out before any is measured.
function figuresFor(section, items, draw) {
  const charts = reveal(section, items.length).select(".charts").html("");
  return items.map(() => charts.append("figure")).map((figure, i) => draw(figure, items[i]));
}

function drawExchange(curves) {
  const speeds = [...new Set(curves.map((curve) => curve.speed))].sort(d3.ascending);
  const shade = (speed) => d3.interpolateViridis(0.15 + (0.72 * speeds.indexOf(speed)) / Math.max(speeds.length - 1, 1));
  const modes = [...new Set(curves.map((curve) => curve.mode))];
  figuresFor("#exchange", modes, (figure, mode) => {
    const own = curves.filter((curve) => curve.mode === mode);
    const chart = new Chart(figure, {
      title: `Mode ${mode}: rate of growth, at mean speed`, height: 290,
      keys: speeds.map((speed) => [digits(speed, 3), shade(speed)]),
      x: { label: "joint swing", values: d3.merge(own.map((curve) => curve.joint_swing)), spread: false, pad: 0 },
      y: { values: [0, ...d3.merge(own.map((curve) => curve.growth))] },
    });
    chart.zeroLine();
    const items = d3.merge(own.map((curve) => {
      const points = d3.zip(curve.joint_swing, curve.growth);
      chart.line(points, shade(curve.speed));
      return points.map((point, i) => ({ curve, i, pixel: chart.pixel(point) }));
    }));
    chart.tips(items, ({ curve, i }) =>
      `mean speed ${digits(curve.speed)}, swing ${digits(curve.joint_swing[i])}\n` +
      `growth ${digits(curve.growth[i])}, period ${digits(curve.period[i])}`);
  });
}
