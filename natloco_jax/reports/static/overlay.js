// A fitted robot that moves through its recording. Its card takes what `overlay` in motion.py returns.

const OVERLAY_HEIGHT = 380; // at most, in pixels

function showOverlay({ title, figure, period, times, rows: [points, dots] }, number) {
  const card = d3.select("#beside").append("section").attr("class", "card"), span = times[times.length - 1];
  card.append("h2").text(title);
  addHint(card, "The robot is the fitted model, and the dots are the recording.");
  const svg = card.append("figure").attr("class", "lane").append("svg")
    .attr("role", "img").attr("aria-label", "The model and the recording, from above");
  const pairs = (row) => d3.range(0, row.length, 2).map((i) => row.slice(i, i + 2)).filter((point) => !point.includes(null));
  const frames = points.map((row) => [...figure.fixed, ...pairs(row)]), all = d3.merge(frames);
  const [[left, right], [low, high]] = [0, 1].map((axis) => d3.extent(all, (point) => point[axis]));
  const clock = new Clock(card.append("div").attr("class", "transport"), `overlay${number + 1}`);
  watch(() => [pageWidth()], () => {
    const width = svg.node().getBoundingClientRect().width;
    const scale = Math.min((width - 48) / (right - left), (OVERLAY_HEIGHT - 64) / (high - low)), height = scale * (high - low) + 64;
    const pixel = projection([(left + right) / 2, (low + high) / 2], scale, [width / 2, height / 2 - 6]);
    const robot = addRobot(svg.html("").attr("height", height), figure, scale), marks = svg.append("g").attr("class", "recorded");
    addScaleBar(svg, figure, scale, height);
    function draw(laps) {
      const row = d3.bisectRight(times, (laps % 1) * span) - 1;
      robot(frames[row].map(pixel));
      marks.html("").selectAll("circle").data(pairs(dots[row]).map(pixel)).enter().append("circle")
        .attr("r", 4).attr("cx", ([x]) => x).attr("cy", ([, y]) => y);
    }
    clock.load({ span, period, draw });
  });
}
