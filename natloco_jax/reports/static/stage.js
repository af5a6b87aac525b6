// The mechanism on its path, from above. Each part returns a function that draws it at a time.

const MOST_CYCLES = 120; // of a path that is drawn round its whole circle
const INSET = 42; // pixels from the middle of the inset to its edge

const pathOf = (journey, times, pixel) => d3.line()(times.map((time) => pixel(journey.pose(time))));

// Dots on the ground, a round length apart. A fast gait passes fewer, or they would flicker.
function addLattice(svg, { size }, scale, [width, height], least) {
  const lattice = svg.append("path").attr("class", "lattice");
  const pitches = [least, 0].map((own) => d3.tickStep(0, size * Math.max(45 / scale, own), 1) / size);
  const across = (middle, pixels, pitch) =>
    d3.range(Math.floor((middle - pixels / scale / 2) / pitch), (middle + pixels / scale / 2) / pitch).map((n) => n * pitch);
  return ([x, y], pixel) => {
    const dots = d3.cross(across(x, width, pitches[0]), across(y, height, pitches[1]));
    lattice.attr("d", dots.map((dot) => `M${pixel(dot)}h0`).join(""));
  };
}

// Pale copies of the mechanism where it has been since the time `first`.
function addGhosts(svg, journey, scale, first) {
  const apart = Math.ceil(Math.max(1.15, 60 / scale) / (journey.step + 1e-9));
  const ghosts = d3.range(apart > 40 || journey.once ? 0 : 4).map(() => {
    const group = svg.append("g");
    return [group, addRobot(group, journey.figure, scale)];
  });
  return (time, pixel) => ghosts.forEach(([group, ghost], number) => {
    const then = (Math.floor(time / apart) - number) * apart;
    // An earlier pose fades in once the mechanism has left it.
    group.attr("opacity", then >= first ? 0.16 * clamp((4 * (time - then)) / apart - 3, 0, 1) : 0);
    ghost(journey.points(then).map(pixel));
  });
}

function addScaleBar(svg, { size }, scale, height) {
  const length = d3.tickStep(0, (70 / scale) * size, 1), pixels = (length / size) * scale;
  svg.append("path").attr("class", "rule").attr("d", `M12,${height - 18}v5h${pixels}v-5`);
  svg.append("text").attr("x", 18 + pixels).attr("y", height - 11).text(digits(length));
}

// The whole `circle` of a gait, with the path round it unless that is too fine to see.
function addCircle(parent, journey, { centre, radius, cycles }, scale, pixel) {
  const [cx, cy] = pixel(centre), group = parent.append("g").attr("class", "round");
  group.append("circle").attr("cx", cx).attr("cy", cy).attr("r", scale * radius);
  if (cycles <= MOST_CYCLES) group.append("path").attr("d", pathOf(journey, journey.moments(0, Math.ceil(cycles)), pixel));
}

// That circle in a corner of the stage, with a dot for the mechanism.
function addInset(svg, journey, circle, [width, height]) {
  const middle = [width - INSET - 8, height - INSET - 8], scale = (2 * INSET - 6) / circleBox(journey, circle).width;
  const pixel = projection(circle.centre, scale, middle), inset = svg.append("g").attr("class", "inset");
  inset.append("rect").attr("x", middle[0] - INSET).attr("y", middle[1] - INSET)
    .attr("width", 2 * INSET).attr("height", 2 * INSET).attr("rx", 6);
  addCircle(inset, journey, circle, scale, pixel);
  const dot = inset.append("circle").attr("r", 3.5).attr("fill", colour(0));
  return (time) => dot.attr("transform", `translate(${pixel(journey.pose(time))})`);
}

// Fill `svg`, for a camera that `follows` or not, and a gait that `circles` or not.
function stageFor(svg, journey, { follows, circles }) {
  const { width, height } = svg.html("").node().getBoundingClientRect(), middle = [width / 2, height / 2];
  const circle = circles && journey.circle(), { figure, once, step } = journey;
  const { scale, eye, cycles = Infinity } = (follows ? followingCamera : standingCamera)(journey, width, height, circle);
  const lattice = addLattice(svg, figure, scale, [width, height], follows && !once ? step / 20 : 0);
  if (circle && !follows) addCircle(svg, journey, circle, scale, projection(eye(), scale, middle));
  const trail = svg.append("path").attr("class", "trail"), first = follows && !once ? -Infinity : 0;
  const floor = svg.append("path").attr("class", "rule floor");
  const ghosts = addGhosts(svg, journey, scale, first);
  const robot = addRobot(svg.append("g").attr("class", "now"), figure, scale);
  const inset = circle && follows ? addInset(svg, journey, circle, [width, height]) : () => {};
  addScaleBar(svg, figure, scale, height);
  const past = once ? 1 : follows ? clamp((1.2 * width) / scale / (step + 1e-9), 0, 14) : 42;

  return (clock) => {
    const time = once ? Math.min(clock, 1) : clock % cycles, pixel = projection(eye(time), scale, middle);
    lattice(eye(time), pixel);
    trail.attr("d", pathOf(journey, journey.moments(Math.max(time - past, first), time), pixel));
    if (journey.grounded) floor.attr("d", d3.line()([-1, 1].map((side) => pixel(placed(journey.origin, [eye(time)[0] + (side * width) / scale, 0])))));
    ghosts(time, pixel);
    robot(journey.points(time).map(pixel));
    inset(time);
  };
}
