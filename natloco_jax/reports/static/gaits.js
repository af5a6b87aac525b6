// Choosing a gait, and its numbers, certificate and multipliers.

function showBadges(gait) {
  const badges = [[gait.track.name], gait.status === "ok" ? ["certified", "good"] : [gait.status, "bad"]];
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

function showGaits() {
  let taken = 0, chosen = DATA.gaits[DATA.first], rings = [];
  const tracks = DATA.tracks.map(({ name, count }, number) => {
    const track = { name, shade: colour(number), gaits: DATA.gaits.slice(taken, (taken += count)) };
    for (const gait of track.gaits) gait.track = track;
    return track;
  });
  const place = (gait) => gait.at[DATA.along], player = new Player(DATA.robot);
  // Where there is more than one way to go, the slider can also follow those runs.
  const runs = DATA.gaits.filter((gait) => gait.fromRest || ["not-settled", "run-fails"].includes(gait.status));
  const fromRest = { name: "from rest", shade: "var(--ink)", gaits: runs.sort((a, b) => place(a) - place(b)) };
  const offered = runs.length > 1 && (tracks.length > 1 || runs.length < DATA.gaits.length) ? [fromRest, ...tracks] : tracks;
  let followed = offered.find((track) => track.gaits.includes(chosen));
  const chips = reveal("#gait").select("#tracks").selectAll("label").data(offered).enter().append("label");
  const radios = chips.append("input").attr("type", "radio").attr("name", "family").on("change", (track) => {
    const solved = track.gaits.filter((gait) => gait.motion);
    pick(closest(solved, (gait) => Math.abs(place(gait) - place(chosen))) || track.gaits[0], track);
  });
  chips.each((track, i, nodes) => addKey(d3.select(nodes[i]), track.name, track.shade));
  const slider = d3.select("#slider").on("input", () => pick(followed.gaits[slider.property("value")], followed));
  d3.select("#along").text(label(DATA.along));

  function pick(gait, own = gait.track) {
    [chosen, followed] = [gait, own];
    const { gaits } = own, value = digits(place(gait), 5);
    radios.property("checked", (track) => track === own);
    chips.classed("chosen", (track) => track === own);
    slider.attr("max", gaits.length - 1).property("value", gaits.indexOf(gait))
      .property("disabled", gaits.length < 2).attr("aria-valuetext", value);
    d3.select("#place").text(value);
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
