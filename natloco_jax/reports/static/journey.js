// Where the mechanism is. A point is [x, y] and a pose is [x, y, angle], in the mechanism's size.

function placed([x, y, angle], [along, across]) {
  const cos = Math.cos(angle), sin = Math.sin(angle);
  return [x + cos * along - sin * across, y + sin * along + cos * across];
}

const composed = (first, second) => [...placed(first, second), first[2] + second[2]];

// A function from a point to its pixel, which puts the point `eye` at the pixel `middle`.
const projection = (eye, scale, middle) => (point) =>
  [middle[0] + scale * (point[0] - eye[0]), middle[1] - scale * (point[1] - eye[1])];

function bounds(points) {
  const [x, y] = [0, 1].map((axis) => d3.extent(points, (point) => point[axis]));
  return { centre: [d3.mean(x), d3.mean(y)], width: x[1] - x[0], height: y[1] - y[0] };
}

// A sampled signal at a phase from 0 to 1.
function sampleAt(signal, phase) {
  const place = phase * (signal.length - 1), before = Math.min(Math.floor(place), signal.length - 2);
  return signal[before] + (place - before) * (signal[before + 1] - signal[before]);
}

// A motion of motion.py over the ground. Time counts its durations.
// A cycle repeats for ever in both directions, and a run that is played `once` stops at its ends.
class Journey {
  constructor({ figure, count }, motion, slope = 0) {
    const [heading, ...plane] = unpackSignals(motion).slice(count + 2), { stride, duration, once } = motion;
    Object.assign(this, { figure, stride, duration, once, heading, plane, step: Math.hypot(stride[0], stride[1]) });
    // A cycle is turned so that forward travel runs to the right. A run starts facing that way.
    const [x, y] = stride, sign = x < 0 ? -1 : 1;
    this.origin = [0, 0, this.step > 1e-6 && !once ? -Math.atan2(sign * y, sign * x) : 0];
    // A walker is seen from the side, on ground that falls forward.
    if (DATA.kind === "walks") Object.assign(this, { origin: [0, 0, -slope], grounded: true });
  }

  // The number of the cycle at a time, and the phase in it.
  split(time) {
    return this.once ? [0, clamp(time, 0, 1)] : [Math.floor(time), time - Math.floor(time)];
  }

  // The pose after some whole cycles, whose strides are chords of one circle.
  start(cycles) {
    const turn = this.stride[2], half = Math.sin(turn / 2);
    const chord = Math.abs(half) > 1e-9 ? Math.sin((cycles * turn) / 2) / half : cycles;
    const ahead = placed([0, 0, Math.abs(half) > 1e-9 ? ((cycles - 1) * turn) / 2 : 0], this.stride);
    return composed(this.origin, [chord * ahead[0], chord * ahead[1], cycles * turn]);
  }

  // That circle, and the `cycles` that go round it once.
  circle() {
    const [x, y, turn] = this.stride, inward = 0.5 / Math.tan(turn / 2);
    const centre = placed(this.origin, [x / 2 - inward * y, y / 2 + inward * x]);
    return { centre, radius: Math.hypot(...centre), cycles: Math.PI / Math.asin(Math.abs(Math.sin(turn / 2))) };
  }

  // Where it would be without its sway.
  steady(time) {
    const [cycle, phase] = this.split(time);
    if (!this.once) return composed(this.start(cycle), this.stride.map((part) => part * phase));
    const half = Math.min(0.02, phase, 1 - phase), near = d3.range(-8, 9).map((i) => this.pose(phase + (half * i) / 8));
    return [0, 1, 2].map((axis) => d3.mean(near, (pose) => pose[axis]));
  }

  pose(time) {
    const [cycle, phase] = this.split(time);
    const own = [0, 1].map((axis) => sampleAt(this.plane[axis], phase) + phase * this.stride[axis]);
    return composed(this.start(cycle), [...own, sampleAt(this.heading, phase)]);
  }

  points(time) {
    const [, phase] = this.split(time), pose = this.pose(time);
    const moving = d3.range(2, this.plane.length, 2).map((row) =>
      [sampleAt(this.plane[row], phase), sampleAt(this.plane[row + 1], phase)]);
    return [...this.figure.fixed, ...moving].map((point) => placed(pose, point));
  }

  // Times from `first` to `last` that are close enough to draw its path. They stay put as those move.
  moments(first, last) {
    const step = this.once ? 1 / (this.heading.length - 1) : 1 / 48;
    return [...d3.range(Math.ceil(first / step), last / step).map((n) => n * step), last];
  }

  // The box that holds the mechanism from time 0 to `last`.
  reach(last) {
    return bounds(d3.range(0, 601).flatMap((i) => this.points((i * last) / 600)));
  }
}
