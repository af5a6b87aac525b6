// Whole families as curves, on which a click chooses a gait.

const HIT = 7; // pixels from a mark within which a click means that mark
const COVERED = 2; // pixels within which one mark hides another

// A quantity that is the same for all gaits, as a given torque is, gets no chart.
function varies(name) {
  const values = [...DATA.gaits.map(({ at }) => at[name]), ...(DATA.branches || []).flatMap((branch) => branch[name])];
  const [low, high] = d3.extent(values.filter(known));
  return high - low > 1e-6 * Math.abs(high);
}

function quantities() {
  if (DATA.kind === "natural") return ["period", "stride", "joint_ptp", "growth"];
  if (DATA.kind === "walks") return ["period", "mean_speed", "friction", "growth"];
  return [DATA.along === "mean_speed" ? "period" : "speed", "cost_of_transport", "torque", "growth"];
}

// The gaits of a track as one line, which breaks at rest and at each that is not certified.
function trackSteps(track, name) {
  return track.gaits.flatMap((gait, i) => {
    const step = { point: gait.status === "ok" ? [place(gait), gait.at[name]] : [], verdict: gait.verdict };
    return i && place(track.gaits[i - 1]) * place(gait) < 0 ? [{ point: [] }, step] : [step];
  });
}

// The lines of one quantity: through each track, or along the branches that were followed between the frequencies.
function linesOf(name, tracks) {
  if (DATA.joined) return tracks.map((track) => ({ track, steps: trackSteps(track, name) }));
  return DATA.branches.filter((branch) => branch[name]).map((branch) => ({
    track: tracks.find((track) => track.name === branch.name),
    steps: branch.frequency.map((at, i) => ({ point: [at, branch[name][i]], verdict: branch.stable[i] ? "stable" : "unstable" })),
  }));
}

// Pixels along a line, a few apart, each with its track and its verdict.
function pixelsAlong({ steps, track }) {
  return d3.pairs(steps).flatMap(([from, to]) => {
    const count = Math.min(Math.hypot(to.pixel[0] - from.pixel[0], to.pixel[1] - from.pixel[1]) / 4, 200);
    return d3.range(0, count).map((i) =>
      ({ track, verdict: (2 * i < count ? from : to).verdict, pixel: d3.interpolateArray(from.pixel, to.pixel)(i / count) }));
  });
}

// The mark that the pointer means: the one that shows under it, or else the nearest of the line under it.
function pointedMark(chart, marks, dots) {
  const mark = chart.nearest(marks), dot = chart.nearest(dots);
  if (!mark) return null;
  if (chart.distance(mark) <= HIT || !dot || chart.distance(mark) <= chart.distance(dot)) {
    return marks.filter((own) => chart.distance(own, mark.pixel) <= COVERED).pop();
  }
  const own = marks.filter(({ gait }) => gait.track === dot.track);
  return chart.nearest(own.filter(({ verdict }) => verdict === dot.verdict)) || chart.nearest(own) || mark;
}

function describeMark({ track, mirror, verdict, at }, name) {
  const who = mirror ? `${track.name}, mirror image of ${mirror.track.name}` : track.name;
  return `${who}: ${MARKS[verdict].words}\n${label(DATA.along)} ${digits(at[DATA.along])}\n${label(name)} ${digits(at[name], 6)}`;
}

// One quantity of every family but the `hidden` ones. Returns a function that rings a gait.
function familyChart(figure, name, { tracks, groups }, hidden) {
  const gaits = DATA.gaits.filter(({ at, status, track }) => known(at[name]) && (status !== "stationary" || known(track.amplitude)));
  const point = (gait) => [place(gait), gait.at[name]], all = linesOf(name, tracks), places = DATA.gaits.map(place);
  // With only a few frequencies, the whole of each branch shows.
  const [low, high] = distinct(places).length < 4 ? [-Infinity, Infinity] : d3.extent(places);
  const held = [...gaits.map(point), ...all.flatMap(({ steps }) => steps.map((step) => step.point))].filter(([x]) => x >= low && x <= high);
  const chart = new Chart(figure.classed("pickable", true).attr("data-quantity", name), {
    title: capitalised(label(name)),
    keys: groups.length > 1 ? groups.filter((group) => gaits.some(({ track }) => track.group === group)).map((group) => [group.name, group.shade]) : [],
    x: { label: label(DATA.along), values: held.map(([x]) => x) },
    y: { values: [...held.map(([, y]) => y), name === "growth" ? 0 : null] },
  });
  if (name === "growth") chart.zeroLine();
  const lines = all.filter(({ track }) => !hidden.includes(track));
  for (const { steps, track } of lines) {
    for (const step of steps) step.pixel = chart.pixel(step.point);
    addMarkedLine(chart, steps, track ? track.shade : "#999");
  }
  const marks = gaits.filter(({ track }) => !hidden.includes(track))
    .map((gait) => ({ gait, verdict: gait.verdict, shade: gait.track.shade, pixel: chart.pixel(point(gait)) }))
    .filter(({ pixel }) => pixel.every(known)).sort((a, b) => depth(a.verdict) - depth(b.verdict));
  for (const mark of marks) addMark(chart.area, mark, marks.length > 150 ? 16 : 32).datum(mark);
  const dots = lines.flatMap(pixelsAlong), pointed = () => pointedMark(chart, marks, dots);
  chart.tips(pointed, ({ gait }) => describeMark(gait, name));
  chart.svg.on("click", () => {
    if (!marks.length) return;
    choose(pointed().gait, { step: true });
    document.getElementById("stage").scrollIntoView({ block: "nearest" });
  });
  const ring = chart.ring();
  return (gait) => ring(gaits.includes(gait) ? chart.pixel(point(gait)) : [NaN, NaN]);
}

function addCurves(families) {
  const drawn = quantities().filter(varies);
  const pairs = families.groups.filter((group) => group.pair), key = d3.select("#curves .legend");
  const followed = (DATA.branches || []).flatMap(({ stable }) => distinct(stable).map((own) => (own ? "stable" : "unstable")));
  addMarksKey(key, [...followed, ...DATA.gaits.filter((gait) => gait.certificate && gait.status !== "stationary").map((gait) => gait.verdict)]);
  reveal("#mirrors", pairs.length);
  // Of a mirror pair, one side is drawn: the chosen one, or else the first.
  const hidden = () => pairs.map(({ tracks }) => tracks[chosenGait().track === tracks[1] ? 0 : 1]);
  let rings;
  watch(() => [pageWidth(), ...hidden()], () => {
    rings = figuresFor("#curves", drawn, (figure, name) => familyChart(figure, name, families, hidden()));
  });
  watch(() => [chosenGait(), rings], (gait) => rings.forEach((ring) => ring(gait)));
}
