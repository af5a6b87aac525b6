// Fill the page.

const EMPTY = DATA.kind !== "atlas" && !DATA.gaits.length;
// How many rows the printed table shows says nothing of this page.
const HEADLINE = DATA.summary.title.replace(/, \d+ shown$/, "");

d3.select("#headline").text(HEADLINE);
if (HEADLINE !== DATA.summary.title) addLines(d3.select("#summary"), [DATA.summary.title]);
reveal("#thinned", DATA.thinned).text(DATA.thinned);
addTable(reveal("#result").select("#summary"), DATA.summary);
if (EMPTY) d3.select("#result h2").remove();
else addLines(d3.select("#summary"), DATA.summary.notes);
if (DATA.parameters) addTable(reveal("#parameters").select("div"), DATA.parameters);

if (DATA.kind === "atlas") showAtlas();
else if (EMPTY) showNoGait();
else showGaits();
if (DATA.exchange) whenResized(() => drawExchange(DATA.exchange));
