// Names and numbers, as the page writes them.

const LABELS = {
  speed: "speed over the ground",
  radius: "radius of its circle",
  share: "share of starts",
  joint_ptp: "joint range",
  max_multiplier: "largest multiplier",
  growth: "ln of the largest multiplier",
  poe_residual: "mean power into the joints (POE)",
  turn: "turn (rad)",
  friction: "friction needed",
  scuff: "depth of scuffing",
};

// What each row of a certificate checks.
const CHECKS = {
  domain: "the joints keep their inertia all along the cycle",
  oscillation: "a joint really moves",
  displacement: "it travels or turns",
  minimal_period: "it is not a shorter cycle, repeated",
  sector_identity: "its own mode dominates the swing",
  rhs_defect: "the cycle obeys the equations of motion between its nodes",
  support_return: "the joints return after one period",
  carrier_return: "the first body's velocity returns after one period",
  state_return: "a separate integration returns to its start",
  poe: "no net power passes between propulsion and the joints",
  error_estimate: "the solution's estimated error is small",
  work_balance: "the motors' work equals the losses",
  truncation: "the harmonics that are left out are small",
  closure: "a separate integration of each phase ends on its event, and leads to the next phase",
  crossing: "no event is grazed or passed over",
  balance: "the energy gained from gravity equals that lost in impacts and damping",
  upright: "the centre of mass stays above the ground",
  push: "the ground only pushes on the stance foot",
  impulse: "the ground only pushes on the foot that lands",
  lift: "the trailing foot lifts",
  limits: "the joints stay within their limits",
  grip: "friction holds the stance foot",
  landing_grip: "friction holds the foot that lands",
};

const STATUSES = { ok: "certified", "not-settled": "does not settle", "run-fails": "the run fails" };

const motorCount = () => Object.keys(((DATA.gaits || [])[0] || {}).numbers || {}).filter((name) => /^torque\d/.test(name)).length;
const counted = (count, one, many = `${one}s`) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
const capitalised = (text) => text.replace(/^(?!ln)./, (first) => first.toUpperCase());

function label(name) {
  if (/^torque\d+$/.test(name)) return `peak torque of motor ${name.slice(6)}`;
  if (name === "torque") return motorCount() === 1 ? "peak torque" : "largest peak torque";
  return LABELS[name] || name.replace(/_/g, " ");
}

// A number to `count` significant digits. NaN is empty.
function digits(value, count = 4) {
  if (!known(value)) return Math.abs(value) === Infinity ? String(value).replace("Infinity", "inf") : "";
  const rounded = Number(value.toPrecision(count)), size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential() : String(rounded);
}

// A multiplier, with enough digits to tell it from one.
function multiplierDigits(value, count = 4) {
  return digits(value, clamp(2 - Math.floor(Math.log10(Math.abs(value - 1))), count, 12));
}
