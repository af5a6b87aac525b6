"""`stroke`: the best of several local searches that is certified, stable and reached from rest."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime.arrays import as_number, as_real, as_whole
from ..._runtime.batches import in_lockstep, meanwhile, to_host
from ...driven.at_frequency.drive import settled_gaits
from ...driven.motor_problem import DRIVEN_WIDTH, motor_field
from ...errors import InputError
from ...gaits.certificate.judge import first_programs
from ...gaits.joint_limits import is_limited
from ...gaits.states import check_positive
from ...mechanics.forces.losses import is_lossy
from ...mechanics.forces.motors import command
from ...mechanics.mechanism import Mechanism
from ...mechanics.model import require_mechanism, scales_of
from ...orbits.cycle import Cycle
from ...progress import Progress, quiet, shows_progress
from ...tables import Columnar, Columns
from ..trials import Trial
from .balance import Aims, signals_of
from .search import CLOSE, Search, merit, miss, most_used

_NOTES = {
    "jam": "The stroke comes as near as is allowed to a shape at which the wheels jam.",
    "decay": "The need for a stable gait binds.",
    "share": "The first harmonic is as weak as is allowed: a higher frequency would do better.",
}
_SAMPLES = 512
_REFINED = 3  # sines
_HOPELESS = np.log(5)  # a sine that is so much worse than the best is not refined
_ROUNDS = _RETRIES = 4
_DECAY = np.float64(0.02)  # the least that is asked for, once a stroke has been rejected


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Stroke(Columnar):
    """What each motor should do, and the gait that it gives. Its `columns` are `stroke.csv`.

    Attributes:
        mechanism: with that stroke as its motors' commands, and any parameters that were freed.
        cycle, speed: its steady motion at 512 even times, and its progress over the ground.
        signals: at those times, the `joints`, the motors' `rates` and `torques`, and the `loss`.
        gait: certified, stable and reached from rest. None for the `sine`, which is not certified.
        sine: the best stroke of one harmonic, if one was found that meets the request.
        gains: for each limit that binds, by how many percent the speed rises or the power falls
            for each percent by which it is widened.
        slower: where several speeds were asked for, the strokes at the others that were reached.
        remarks: the parameters that were freed, and what was searched, rejected and not reached.
    """

    mechanism: Mechanism
    cycle: Cycle
    speed: float
    signals: dict[str, Any]
    gait: Any = None
    sine: "Stroke | None" = None
    gains: dict[str, float] = dataclasses.field(default_factory=dict)
    slower: tuple["Stroke", ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def numbers(self) -> dict[str, float]:
        """The `speed`, the `frequency`, the mean `power`, and the `power_without_credit`.

        That last is what a servo needs, since it gets nothing back while it brakes.
        """
        paid = (self.signals["rates"] * self.signals["torques"]).clip(0).sum(axis=1).mean()
        numbers = {"speed": self.speed, "frequency": float(1 / self.cycle.period)}
        return numbers | {"power": self.signals["loss"].mean(), "power_without_credit": paid}

    @property
    def front(self) -> Columns:
        """The `numbers` of the `slower` strokes and of this one: the columns of `front.csv`."""
        rows = [own.numbers for own in (*self.slower, self)]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    @property
    def columns(self) -> Columns:
        """The `time`, and each motor's angle or torque. The last row repeats the first."""
        phases, motors = np.linspace(0, 1, len(self.cycle.states) + 1), self.mechanism.motors
        angles, columns = 2 * np.pi * (phases % 1), {"time": phases * self.cycle.period}
        return columns | {f"motor{i}": command(m, angles, 1.0)[0] for i, m in enumerate(motors, 1)}

    @property
    def limited(self) -> dict[str, list[tuple[int, Any, Any]]]:
        """Of the `joints`, `rates` and `torques`: each one's joint, from 0, values and limits."""
        robot, signals = self.mechanism, self.signals
        found = {"joints": [*zip(itertools.count(), signals["joints"].T, robot.joint_limits)]}
        for name, key in (("rates", "max_rate"), ("torques", "max_torque")):
            found[name] = [
                (motor.joint - 1, own, motor.limits.get(key, np.inf) * np.array([-1, 1]))
                for motor, own in zip(robot.motors, signals[name].T, strict=True)
            ]
        return found

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        shown = [*self.slower, self, *filter(None, [self.sine])]
        rows = [
            ["best sine" if own is self.sine else "best", *own.numbers.values()] for own in shown
        ]
        verdict = "certified, stable and reached from rest" if self.gait else "not certified"
        return f"The best stroke found: {verdict}", ["stroke", *self.numbers], rows

    def _notes(self) -> str:
        gains = self.gains.items()
        binding = [_NOTES.get(k, f"{k} binds: 1% more would gain {v:.2g}%.") for k, v in gains]
        return "\n".join([*binding, *self.remarks])


def stroke_of(mechanism: Mechanism, cycle: Cycle, speed: Any, gait: Any = None) -> Stroke:
    """The stroke that a `mechanism` plays in a `cycle`."""
    model, cycle = scales_of(mechanism, float(1 / cycle.period)), cycle.resample(_SAMPLES)
    return Stroke(mechanism, cycle, float(speed), to_host(signals_of(model, cycle)), gait)


def _distinct(trials: Any) -> list[Trial]:
    """The best first, without repeats and mirror images."""
    groups = itertools.groupby(sorted(trials, key=merit), lambda own: round(merit(own), 3))
    return [next(same) for _, same in groups]


def _optima(search: Search, firsts: Any, near: Any, aims: Aims, progress: Progress) -> Any:
    """The best sines from `firsts`, and the best strokes from those and from the strokes `near`.

    If none meets the `aims`, an error says what can be reached.
    """
    progress("best sines", 0, 1)
    descend = functools.partial(search.descend, aims=aims, free=search.free)
    sines = _distinct(in_lockstep(functools.partial(descend, free=search.sinusoidal), firsts))
    progress("best strokes", 0, 1)
    kept = [own for own in sines[:_REFINED] if own.values[0] < sines[0].values[0] + _HOPELESS]
    strokes = _distinct(in_lockstep(descend, kept + near))
    if miss(strokes[0]) > CLOSE and aims.speed > 0:
        unbounded = aims._replace(speed=np.float64(np.nan))
        fastest = _optima(search, firsts, strokes, unbounded, progress)[1][0]
        if (top := fastest.gaits[0]["speed"]) < aims.speed:
            raise InputError(
                f"no stroke within the limits was found at speed {aims.speed:g}: the fastest has "
                f"{top:.5g}, held by {', '.join(search.gains(fastest)) or 'no limit'}"
            )
        strokes = [descend(fastest)]
    if miss(strokes[0]) > CLOSE:
        found = strokes[0].gaits[0]
        tight = ", ".join(name for name, used in found["used"].items() if abs(used).max() > 0.99)
        raise InputError(
            f"no stroke was found that turns by {aims.turn:g} within the limits: the nearest turns "
            f"by {found['turn']:.4g} at speed {found['speed']:.4g}, and reaches "
            f"{tight or 'no limit'}"
        )
    if abs(strokes[0].parameters[0]) > 0.99 * search.axes.box[1, 0]:
        raise InputError("no limit bounds the frequency: hold it, or give each motor a max_rate")
    return [[own for own in trials if miss(own) <= CLOSE] for trials in (sines, strokes)]


def _certified(search: Search, trial: Trial) -> Stroke | str:
    """The stroke of a `trial` with the gait that a run from rest reaches, or what that run does.

    The search has too few nodes for a certificate. Its aims are shifted by the errors that the
    certified gait shows, until that gait meets them.
    """
    wanted, optimum = trial.gaits[0]["aims"], trial
    for _ in range(_ROUNDS):
        found, (mechanism, frequency) = trial.gaits[0], search.mechanism(trial.parameters)
        gait = settled_gaits(mechanism, [frequency])[0]
        if gait.status not in ("ok", "past-limit") or gait.cell("stability") != "stable":
            return f"ends as {gait.cell('stability') if gait.certified else gait.status}"
        veer, ratio = gait.displacement[2] - wanted.turn, gait.speed / found["speed"]
        if gait.periods > 1 or max(abs(veer), abs(ratio - 1)) > 0.05:
            return f"settles on another gait, of speed {gait.speed:.4g}"
        stroke, aims = stroke_of(mechanism, gait.cycle, gait.speed, gait), found["aims"]
        excess = (most_used(stroke.signals) - 1 + 5 * CLOSE).clip(0)
        errors = np.abs([veer, gait.speed / wanted.speed - 1, excess.max()])
        if gait.certified and np.nanmax(errors) < CLOSE:
            return replace(stroke, gains=search.gains(optimum))
        aims = Aims(aims.turn - veer, wanted.speed / ratio, aims.margins + 1.5 * excess, aims.decay)
        trial = search.descend(trial, aims, search.free, improve=False)
    return "passes a limit or misses the request"


def _best(search: Search, firsts: Any, near: Any, aims: Aims, progress: Progress) -> Any:
    """The best of the `_optima` that a run from rest confirms; and its trial and the best sine's.

    Those of another speed may be given as `near`, and are searched from too.
    """
    sines, strokes = _optima(search, firsts + near[1:], near[:1], aims, progress)
    pool, remarks = strokes + sines, list[str]()
    while pool := _distinct(own for own in pool if miss(own) <= CLOSE):
        progress("certifying", 0, 1)
        if isinstance(best := _certified(search, trial := pool.pop(0)), Stroke):
            break
        found = trial.gaits[0]
        numbers = f"speed {found['speed']:.5g} and power {found['power']:.5g}"
        remarks.append(f"A stroke of {numbers} is rejected: its run from rest {best}.")
        if len(remarks) <= _RETRIES:  # Ask for a disturbance to die out faster than it does there.
            judged = search.trial(trial.parameters, trial, aims._replace(decay=0 * _DECAY))
            decay = np.fmax(2 * judged.values[4], _DECAY)
            pool.append(search.descend(trial, aims._replace(decay=decay), search.free))
    else:
        raise InputError(" ".join(["no stable stroke was found that rest reaches.", *remarks]))
    if sines:
        (mechanism, rate), found = search.mechanism(sines[0].parameters), sines[0].gaits[0]
        best = replace(
            best, sine=stroke_of(mechanism, Cycle(found["states"], 1 / rate), found["speed"])
        )
    remarks += ["No limit binds."] * (not best.gains)
    remarks += [f"{name} = {best.mechanism.parameters[name]:.6g}" for name in search.names]
    remarks.append(f"Searched from {len(firsts) + len(near)} starts.")
    return replace(best, remarks=tuple(remarks)), [trial, *sines[:1]]


def _checked_speeds(mechanism: Mechanism, speed: Any, frequency: Any, parameters: Any) -> Any:
    """The rising speeds of a request that can have an answer, with NaN for the fastest."""
    require_mechanism(mechanism)
    if not mechanism.motors:
        raise InputError("the mechanism has no motor: add a [[motor]] with an angle or a torque")
    if not is_lossy(mechanism):
        raise InputError("the mechanism has no loss, so it settles on no gait: give it some drag")
    for name in (n for n in parameters if n.startswith("motor")):
        raise InputError(f"{name} belongs to the stroke or its limits: free a number of the body")
    held = frequency is not None and check_positive("the frequency", frequency)
    bounded = any(motor.limits for motor in mechanism.motors) or (held and is_limited(mechanism))
    if speed is None and not bounded:
        raise InputError(
            "no limit bounds the speed: give a motor a max_rate or a max_torque, hold the "
            "frequency and give the joints limits, or ask for the cheapest stroke at a speed"
        )
    speeds = [] if speed is None else as_real(speed, "the speed").ravel()
    return np.unique([check_positive("the speed", own) for own in speeds] or np.nan)


@shows_progress
def stroke(
    mechanism: Mechanism,
    speed: Any = None,
    *,
    frequency: float | None = None,
    turn: float = 0.0,
    parameters: Mapping[str, tuple[float, float]] | None = None,
    harmonics: int = 9,
    progress: Progress = quiet,
) -> Stroke:
    """The fastest periodic stroke of the motors, or the cheapest at a speed. It needs no guess.

    The joints' `limits` and the motors' `max_rate` and `max_torque` hold over the whole cycle.
    The stroke's gait is certified and stable, and a run from rest reaches it.

    Args:
        mechanism: with motors and losses. Each motor keeps its kind, an angle or a torque.
        speed: over the ground, at which the mean power is to be least. A list gives one stroke for
            each. By default the speed is to be greatest.
        frequency: to hold, in cycles for each unit of time. By default it is free.
        turn: the change of heading in a period, in radians.
        parameters: to choose with the stroke, each with its bounds, as {"body2.k2": (0.1, 2)}.
        harmonics: in each motor's command, from 1 to 32.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The best of several local optima. For a list, that at the highest speed that is reached,
        with the others as its `slower`.

    Raises:
        InputError: if no stroke is found that meets the request. It says what can be reached.
    """
    speeds = _checked_speeds(mechanism, speed, frequency, parameters := parameters or {})
    limits = mechanism.joints + sum(len(motor.limits) for motor in mechanism.motors) + 1
    aims = Aims(as_number(turn, "the turn"), speeds[len(speeds) // 2], np.full((limits, 1), 5e-4))
    progress("trial sines", 0, 1)
    harmonics = as_whole(harmonics, "harmonics", 1, 32)
    search = Search(mechanism, aims.speed, frequency, parameters, harmonics)
    compiling = first_programs(motor_field(search.model), DRIVEN_WIDTH, stability=True)
    with meanwhile(lambda: [call() for call in compiling]):  # in turn, so the search keeps a core
        settled = in_lockstep(functools.partial(search.settled, aims=aims), search.starts())
    still = 1e-10 * search.model.speed
    firsts = [own for own in settled if own.status == "ok" and own.gaits[0]["speed"] > still]
    if not firsts:
        raise InputError(
            "no trial sine leads to a steady gait that travels. With no inertia that takes two "
            "motors, or one and a spring. Otherwise see what `drive` finds: the wheels may jam"
        )
    found, failures, near = dict[float, Stroke](), dict[float, str](), dict[float, Any]()
    # Each speed goes on from the nearest. One that fails is tried again once a higher is reached.
    for own in [*speeds.tolist(), *speeds[-2::-1].tolist()]:
        if own not in found and (own not in failures or own < max(found, default=0)):
            before = near[min(near, key=lambda other: abs(other - own))] if near else []
            try:
                asked = aims._replace(speed=np.float64(own))
                found[own], near[own] = _best(search, firsts, before, asked, progress)
            except InputError as error:
                failures[own] = f"Speed {own:g}: {error}." if len(speeds) > 1 else str(error)
    if not found:
        raise InputError(next(iter(failures.values())))
    *slower, best = (found[own] for own in sorted(found))
    missed = (why for own, why in failures.items() if own not in found)
    return replace(best, slower=tuple(slower), remarks=(*best.remarks, *missed))
