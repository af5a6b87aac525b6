// The mechanism from above. A point is [x, y] and a pose is [x, y, angle], in the mechanism's size.

function placed([x, y, angle], [along, across]) {
  const cos = Math.cos(angle), sin = Math.sin(angle);
  return [x + cos * along - sin * across, y + sin * along + cos * across];
}

const composed = (first, second) => [...placed(first, second), first[2] + second[2]];

function bounds(points) {
  const [x, y] = [0, 1].map((axis) => d3.extent(points, (point) => point[axis]));
  return { centre: [d3.mean(x), d3.mean(y)], width: x[1] - x[0], height: y[1] - y[0] };
}

// Add the mechanism to `parent`. Returns a function that puts its points at some pixels.
function addRobot(parent, figure, scale) {
  const group = parent.append("g").attr("class", "robot"), thick = clamp(scale / 22, 1.5, 11);
  const bodies = [...new Set(figure.owners)].sort(d3.ascending).map((body) => [
    group.append("path").attr("stroke", body < 0 ? "#999" : colour(body))
      .attr("stroke-width", thick * (body < 0 ? 0.25 : body ? 0.8 : 1.1)),
    figure.segments.filter((_, segment) => figure.owners[segment] === body),
  ]);
  const lines = [...bodies, [group.append("path").attr("class", "wheel").attr("stroke-width", 0.5 * thick), figure.wheels]];
  const motors = (figure.motors || []).map((joint) => figure.joints[joint]);
  const marks = [["motor", motors, 1.05], ["joint", figure.joints, 0.52], ["centre", figure.centres, 0.2]];
  for (const [kind, places, size] of marks) {
    group.selectAll(`.${kind}`).data(places).enter().append("circle").attr("class", kind).attr("r", size * thick);
  }
  const circles = group.selectAll("circle");
  return (pixels) => {
    for (const [path, ends] of lines) path.attr("d", ends.map(([a, b]) => `M${pixels[a]}L${pixels[b]}`).join(""));
    circles.attr("cx", (place) => pixels[place][0]).attr("cy", (place) => pixels[place][1]);
  };
}

function drawPortrait(svg, figure) {
  const { width, height } = svg.html("").node().getBoundingClientRect(), box = bounds(figure.fixed);
  const scale = Math.min((0.7 * width) / box.width, (0.7 * height) / box.height, 260);
  addRobot(svg, figure, scale)(figure.fixed.map(([x, y]) =>
    [width / 2 + scale * (x - box.centre[0]), height / 2 - scale * (y - box.centre[1])]));
}

// One cycle, repeated for ever in both directions. Time counts cycles.
class Journey {
  constructor(figure, stride, [heading, ...plane]) {
    Object.assign(this, { figure, stride, heading, plane });
    // The picture is turned so that forward travel runs to the right.
    const [x, y] = stride, sign = x < 0 ? -1 : 1;
    this.starts = new Map([[0, [0, 0, Math.hypot(x, y) > 1e-6 ? -Math.atan2(sign * y, sign * x) : 0]]]);
    this.back = [...placed([0, 0, -stride[2]], [-x, -y]), -stride[2]];
  }

  start(cycle) {
    const step = Math.sign(cycle);
    for (let n = step; !this.starts.has(cycle); n += step) {
      if (!this.starts.has(n)) this.starts.set(n, composed(this.starts.get(n - step), step > 0 ? this.stride : this.back));
    }
    return this.starts.get(cycle);
  }

  // Where it would be without its sway.
  steady(time) {
    const cycle = Math.floor(time);
    return composed(this.start(cycle), this.stride.map((part) => part * (time - cycle)));
  }

  pose(time) {
    const cycle = Math.floor(time), phase = time - cycle;
    const own = [0, 1].map((axis) => sampleAt(this.plane[axis], phase) + phase * this.stride[axis]);
    return composed(this.start(cycle), [...own, sampleAt(this.heading, phase)]);
  }

  points(time) {
    const phase = time - Math.floor(time), pose = this.pose(time);
    const moving = d3.range(2, this.plane.length, 2).map((row) =>
      [sampleAt(this.plane[row], phase), sampleAt(this.plane[row + 1], phase)]);
    return [...this.figure.fixed, ...moving].map((point) => placed(pose, point));
  }
}

// A camera that keeps pace with the mechanism, or one that holds some cycles of its path.
function cameraFor(journey, width, height, follows) {
  const stride = Math.hypot(journey.stride[0], journey.stride[1]), turn = Math.abs(journey.stride[2]);
  const cycles = clamp(Math.ceil(turn > 0.15 ? (2 * Math.PI) / turn : 5 / (stride + 1e-9)), 2, 42);
  if (!follows) {
    const box = bounds(d3.merge(d3.range(0, cycles + 0.01, 1 / 16).map((time) => journey.points(time))));
    const scale = Math.min((0.9 * width) / box.width, (0.75 * height) / box.height, 0.4 * width);
    return { scale, cycles, eye: () => box.centre };
  }
  const own = d3.merge(d3.range(0, 1, 1 / 32).map((time) => {
    const [x, y, angle] = journey.steady(time);
    return journey.points(time).map((point) => placed([0, 0, -angle], [point[0] - x, point[1] - y]));
  }));
  const box = bounds(own), circles = turn > 1e-3;
  const high = circles ? Math.hypot(box.width, box.height) : bounds(own.map((p) => placed(journey.start(0), p))).height;
  const scale = Math.min((0.42 * width) / Math.max(box.width, 1), (0.72 * height) / high);
  const lead = circles ? 0 : ((journey.stride[0] < 0 ? -0.17 : 0.17) * width) / scale;
  const eye = (time) => placed([-lead, 0, 0], placed(journey.steady(time), box.centre));
  return { scale, eye };
}

// Fill `svg`. Returns a function that draws the journey at a time.
function stageFor(svg, journey, follows) {
  const { width, height } = svg.html("").node().getBoundingClientRect();
  const { scale, eye, cycles } = cameraFor(journey, width, height, follows);
  const stride = Math.hypot(journey.stride[0], journey.stride[1]), size = journey.figure.size;
  // The dots of the ground are a round length apart. A fast gait passes fewer, or they would flicker.
  const pitches = [follows ? stride / 20 : 0, 0].map((least) => d3.tickStep(0, size * Math.max(45 / scale, least), 1) / size);
  const lattice = svg.append("path").attr("class", "lattice"), trail = svg.append("path").attr("class", "trail");
  const apart = Math.ceil(Math.max(1.15, 60 / scale) / (stride + 1e-9));
  const ghosts = d3.range(apart > 40 ? 0 : 4).map(() => {
    const group = svg.append("g");
    return [group, addRobot(group, journey.figure, scale)];
  });
  const robot = addRobot(svg.append("g").attr("id", "robot"), journey.figure, scale);
  const bar = d3.tickStep(0, (70 / scale) * size, 1);
  svg.append("path").attr("class", "rule").attr("d", `M12,${height - 18}v5h${(bar / size) * scale}v-5`);
  svg.append("text").attr("x", 18 + (bar / size) * scale).attr("y", height - 11).text(digits(bar));
  const past = clamp((1.2 * width) / scale / (stride + 1e-9), 0, 14);

  return (clock) => {
    const time = follows ? clock : clock % cycles, [x, y] = eye(time);
    const pixel = (point) => [width / 2 + scale * (point[0] - x), height / 2 - scale * (point[1] - y)];
    const across = (middle, span, pitch) =>
      d3.range(Math.floor((middle - span) / pitch), (middle + span) / pitch).map((n) => n * pitch);
    const dots = d3.cross(across(x, width / scale / 2, pitches[0]), across(y, height / scale / 2, pitches[1]));
    lattice.attr("d", dots.map((dot) => `M${pixel(dot)}h0`).join(""));
    const since = follows ? time - past : 0, step = Math.min(past / 80, 1 / 48);
    const times = d3.range(Math.floor(since / step), time / step).map((n) => n * step);
    trail.attr("d", d3.line()([...times, time].map((then) => pixel(journey.pose(then)))));
    ghosts.forEach(([group, ghost], number) => {
      const then = (Math.floor(time / apart) - number) * apart;
      // An earlier pose fades in once the mechanism has left it.
      group.attr("opacity", follows || then >= 0 ? 0.16 * clamp((4 * (time - then)) / apart - 3, 0, 1) : 0);
      ghost(journey.points(then).map(pixel));
    });
    robot(journey.points(time).map(pixel));
  };
}
