// Plays one gait: the stage, and the joints and the energies beside it.

// A chart of signals over a `duration`, with dashes at any `limits`. Returns a function that marks a time on it.
function signalChart(selector, title, duration, signals) {
  const chart = new Chart(d3.select(selector), {
    title, height: 172, keys: signals.length > 1 ? signals.map(({ name, shade }) => [name, shade]) : [],
    x: { label: "time", values: [0, duration], spread: false, pad: 0 },
    y: { values: signals.flatMap(({ values, limits = [] }) => [...values, ...limits]), spread: false },
  });
  for (const { values, shade, limits = [] } of signals) {
    for (const limit of limits) chart.line([[0, limit], [duration, limit]], shade).attr("class", "limit");
    chart.line(values.map((value, i) => [(duration * i) / (values.length - 1), value]), shade);
  }
  const cursor = chart.svg.append("path").attr("class", "rule");
  const marks = signals.map(({ shade }) => chart.svg.append("circle").attr("r", 4).attr("fill", shade));
  return (time) => {
    const phase = time % 1, x = chart.x(phase * duration);
    cursor.attr("d", `M${x},${chart.box[2]}V${chart.box[3]}`);
    marks.forEach((mark, i) => mark.attr("cx", x).attr("cy", chart.y(sampleAt(signals[i].values, phase))));
  };
}

// A stroke's joints, and its motors' rates and torques, each within its limits.
function limitedCharts(duration) {
  const titles = { joints: DATA.robot.label, rates: "Motors' rates", torques: "Motors' torques" };
  reveal("#limited");
  return Object.entries(DATA.limited).map(([name, own]) => {
    const signals = own.map(([j, values, ends]) => ({ values, limits: ends.filter(known), name: `joint ${j + 1}`, shade: colour(j + 1) }));
    const dashes = signals.some(({ limits }) => limits.length) ? ", with limits dashed" : "";
    return signalChart(`#${name}`, titles[name] + dashes, duration, signals);
  });
}

// Draw a gait that has a motion. Returns the functions that show it at a time.
function partsOf({ motion, circles, at }, follows) {
  const { count, figure, stores, label: title } = DATA.robot, signals = unpackSignals(motion);
  const joints = signals.slice(0, count).map((values, j) => ({ values, name: `joint ${j + 1}`, shade: colour(j + 1) }));
  const parts = DATA.limited ? limitedCharts(motion.duration)
    : count ? [signalChart("#joints", title, motion.duration, joints)] : [];
  if (!figure) return parts;
  const energies = stores.map((name, i) => ({ name, values: signals[count + i], shade: colour(1 - i) }));
  return [
    ...parts,
    signalChart("#energy", "Energy above its least", motion.duration, energies),
    stageFor(d3.select("#stage"), new Journey(DATA.robot, motion, at.slope), { follows, circles }),
  ];
}

// Play the gait that `chosen()` gives.
function addPlayer(chosen) {
  const clock = new Clock(d3.select("#gait .transport"), "time"), view = bindMenu(d3.select("#view"), "view");
  watch(() => [chosen(), view(), pageWidth()], (gait) => {
    const { motion, at } = gait, { figure, undrawn } = DATA.robot;
    d3.selectAll("#stage, #joints, #energy").html("");
    reveal("#unseen", undrawn).text(undrawn);
    d3.select("#gait .transport").style("visibility", motion ? null : "hidden");
    if (!motion && figure) drawPortrait(d3.select("#stage"));
    const parts = motion ? partsOf(gait, view() === "follow") : [];
    const draw = (time) => parts.forEach((part) => part(motion.once ? time % 1 : time));
    clock.load({ span: motion ? motion.duration : 1, period: 1 / at.frequency || 1, draw });
  });
}
