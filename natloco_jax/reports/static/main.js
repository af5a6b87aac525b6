// Fill the page. This script runs last, and the others only declare things.

// Name the robot, and list the parameters that were held.
function showRobot() {
  const varied = (DATA.axes || []).map(({ name }) => name), box = d3.select("#parameters");
  const held = Object.entries(DATA.parameters).filter(([name]) => !varied.includes(name));
  // An atlas may vary the arguments of a function, from which the parameters follow.
  const shaping = varied.filter((name) => name !== "frequency" && !(name in DATA.parameters));
  const listed = counted(held.length, shaping.length ? "base parameter" : "fixed parameter");
  box.select("summary").text(`${DATA.source ? `Robot: ${DATA.source}` : "The robot"}, with ${listed}`);
  box.select("p").property("hidden", !shaping.length)
    .text(`These are of the base design. Any that follow from ${shaping.join(" or ")} change over the map, and the others are fixed.`);
  fillList(box.select("dl"), held);
}

function showSummary(withNotes) {
  // How many rows the printed table shows says nothing of this page.
  const { title, notes, rows } = DATA.summary, headline = title.replace(/, \d+ shown$/, "");
  const box = reveal("#result", withNotes || rows.length).select("#summary");
  d3.select("#headline").text(headline);
  if (headline !== title) addLines(box, [title]);
  addTable(box, DATA.summary);
  if (withNotes) addLines(box, notes);
}

function showThinning(count, things) {
  const [held, total] = [count, DATA.total].map((number) => number.toLocaleString("en"));
  reveal("#thinned", count < DATA.total).text(`Thinned: this page holds ${held} of the result's ${total} ${things}, evenly spread.`);
}

showRobot();
showSummary(!DATA.gaits || DATA.gaits.length > 0);
if (DATA.gaits) showThinning(DATA.gaits.length, "rows");
else if (DATA.axes) showThinning(unpackColumn(DATA.axes[0].values).length, "architectures");
(DATA.beside || []).forEach(showBeside);
if (DATA.kind === "atlas") showAtlas();
else if (DATA.kind === "fit") DATA.overlays.forEach(showOverlay);
else if (DATA.gaits.length) showGaits();
else showNoGait();
if (DATA.exchange) watch(() => [pageWidth()], () => drawExchange(DATA.exchange));
followAddress();
