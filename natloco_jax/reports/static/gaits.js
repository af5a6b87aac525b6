// Choosing a gait, and its numbers, certificate and multipliers.

function showBadges(gait) {
  const badges = [[gait.track.name], gait.status === "ok" ? ["certified", "good"] : [gait.status, gait.status === "stationary" ? "" : "bad"]];
  if (gait.stability) badges.push([gait.stability, { stable: "good", unstable: "bad" }[gait.stability]]);
  if (gait.fromRest) badges.push(["reached from rest"]);
  if (gait.cycles > 1) badges.push([`${gait.cycles} periods of the motors`]);
  d3.select("#badges").html("").selectAll("span").data(badges).enter().append("span")
    .text(([word]) => word).attr("class", ([, kind]) => kind);
}

function showNumbers(gait) {
  const list = d3.select("#numbers").html("");
  for (const [name, text] of Object.entries(gait.numbers).filter(([, own]) => own)) {
    const entry = list.append("div");
    entry.append("dt").text(label(name));
    entry.append("dd").attr("data-name", name).text(text);
  }
}

function showCertificate({ certificate }) {
  const box = d3.select("#certificate > div").html("");
  if (!certificate) return addLines(box, ["There is no cycle to certify."]);
  addTable(box, { ...certificate, header: [...certificate.header.slice(0, -1), "verdict"] });
  box.append("p").attr("class", "hint").text("A certificate is numerical evidence, not a proof.");
}

function showMultipliers({ multipliers }) {
  const box = d3.select("#multipliers > div").html("");
  if (!multipliers) return addLines(box, ["They were not computed."]);
  addTable(box, multipliers);
  const svg = box.append("svg").attr("class", "circle").attr("viewBox", "-70 -70 140 140")
    .attr("role", "img").attr("aria-label", "The multipliers and the unit circle");
  svg.append("path").attr("d", "M-70,0H70M0,-70V70").style("stroke", "var(--line)");
  svg.append("circle").attr("class", "rule").attr("r", 50);
  for (const [x, y] of multipliers.places) {
    const size = Math.hypot(x, y), scale = 50 * Math.min(1, 1.3 / size);
    svg.append("circle").attr("cx", scale * x).attr("cy", -scale * y).attr("r", 3.5).attr("fill", colour(size > 1 ? 1 : 0));
  }
  box.append("p").attr("class", "hint").text(
    `The trivial ones are left out, and any beyond 1.3 is drawn there. The estimated error in the largest ln is ${multipliers.error}.`);
}

// A track is the gaits that the slider passes. A group has a button, and a track for each amplitude.
function groupsOf(place) {
  const groups = new Map();
  let taken = 0;
  for (const { name, group, amplitude, count } of DATA.tracks) {
    if (!groups.has(group)) groups.set(group, { name: group, shade: colour(groups.size), tracks: [] });
    const gaits = DATA.gaits.slice(taken, (taken += count)), own = groups.get(group);
    own.tracks.push({ name, amplitude, gaits, group: own, shade: own.shade });
    for (const gait of gaits) gait.track = own.tracks[own.tracks.length - 1];
  }
  // Where there is more than one way to go, the slider can also follow the runs from rest.
  const runs = DATA.gaits.filter((gait) => gait.fromRest || ["not-settled", "run-fails"].includes(gait.status));
  if (runs.length < 2 || (groups.size === 1 && runs.length === DATA.gaits.length)) return [...groups.values()];
  const group = { name: "from rest", shade: "var(--ink)" };
  group.tracks = [{ group, gaits: runs.sort((a, b) => place(a) - place(b)) }];
  return [group, ...groups.values()];
}

// Put a slider on the one of `items` that is `chosen`, and show its `value`.
function setSlider(slider, output, items, chosen, value) {
  d3.select(slider).attr("max", items.length - 1).property("value", items.indexOf(chosen))
    .property("disabled", items.length < 2).attr("aria-valuetext", digits(value, 5));
  d3.select(output).text(digits(value, 5));
}

function showGaits() {
  const place = (gait) => gait.at[DATA.along], groups = groupsOf(place), player = new Player(DATA.robot);
  const tracks = [...new Set(DATA.gaits.map((gait) => gait.track))];
  let chosen = DATA.gaits[DATA.first], rings = [];
  let followed = d3.merge(groups.map((group) => group.tracks)).find((track) => track.gaits.includes(chosen));
  const moveTo = (track) => {
    const solved = track.gaits.filter((gait) => gait.motion);
    pick(closest(solved, (gait) => Math.abs(place(gait) - place(chosen))) || track.gaits[0], track);
  };
  const chips = reveal("#gait").select("#tracks").selectAll("label").data(groups).enter().append("label");
  const radios = chips.append("input").attr("type", "radio").attr("name", "family")
    .on("change", (group) => moveTo(group.tracks[group.tracks.length >> 1]));
  chips.each((group, i, nodes) => addKey(d3.select(nodes[i]), group.name, group.shade));
  d3.select("#slider").on("input", () => pick(followed.gaits[d3.event.target.value], followed));
  d3.select("#amplitude").on("input", () => moveTo(followed.group.tracks[d3.event.target.value]));
  d3.select("#along").text(label(DATA.along));

  function pick(gait, track = gait.track) {
    [chosen, followed] = [gait, track];
    radios.property("checked", (group) => group === track.group);
    chips.classed("chosen", (group) => group === track.group);
    setSlider("#slider", "#place", track.gaits, gait, place(gait));
    reveal("#amplitudes", known(track.amplitude));
    setSlider("#amplitude", "#held", track.group.tracks, track, track.amplitude);
    for (const show of [showBadges, showNumbers, showCertificate, showMultipliers, ...rings]) show(gait);
    player.show(gait);
  }

  const traced = (name) => (DATA.branches || []).some((branch) => branch[name]);
  const drawn = DATA.charts.filter((name) => traced(name) || DATA.gaits.filter(({ at }) => known(at[name])).length > 1);
  whenResized(() => {
    rings = figuresFor("#curves", drawn, (figure, name) => familyChart(figure, name, tracks, (gait) => {
      pick(gait);
      document.getElementById("stage").scrollIntoView({ block: "nearest" });
    }));
    pick(chosen, followed);
  });
}

function showNoGait() {
  const { figure, undrawn } = DATA.robot, notes = DATA.summary.notes;
  const said = (DATA.explanation || "").split("\n").filter(Boolean);
  const lines = [...said, ...notes.filter((line) => !said.includes(line)), undrawn].filter(Boolean);
  addLines(reveal("#nothing").select("#explanation"), lines);
  if (figure) whenResized(() => drawPortrait(d3.select("#portrait"), figure));
  else d3.select("#portrait").remove();
}
