"""The compass walker's two gaits, by Newton's method on heyoka's events or on SciPy's.

The state is the stance and the swing leg's angle from the ground's normal, and their rates. Both
solvers are given a guess at each gait, and certify nothing. Tuning:

- The equations are written out, and their variations are integrated with them.
- A dozen slopes are solved in turn. A polynomial through those guesses all the others so well that
  most take one Newton step, whose Jacobian also gives the multipliers.
- NumPy takes the landings, the saltation and the Newton steps of all slopes at once.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp

from .problem import Array

MASS, INERTIA, COM, GRAVITY = 10.0, 0.625, 0.25, 9.81  # on legs of length one
GUESSED_AT = 0.0525
GUESSES = (0.26, -0.26, -1.25, -0.95), (0.27, -0.27, -1.09, -0.38)  # the short and the long step

_STANCE, _SWING = INERTIA + MASS * ((1 - COM) ** 2 + 1), INERTIA + MASS * COM**2
_AHEAD = 0.05  # The swing foot scuffs through the ground until its leg is this far forward.
_TOLERANCE, _LAST_STEP, _TINY, _ANCHORS = 1e-12, 1e-9, 1e-30, 14

Flow = Callable[[Array, float], Any]
"""From a state and a slope: the state at the landing, its 16 derivatives, and the time."""


def _response(a: Any, b: Any, first: Any, second: Any, xp: Any) -> list[Any]:
    """The inverse of the inertia, on two torques or momenta."""
    cross = MASS * COM * xp.cos(a - b)
    size = _STANCE * _SWING - cross * cross
    return [(_SWING * first + cross * second) / size, (cross * first + _STANCE * second) / size]


def _field(a: Any, b: Any, u: Any, w: Any, slope: Any, xp: Any = np) -> list[Any]:
    bend = MASS * COM * xp.sin(a - b)
    stance = MASS * GRAVITY * (2 - COM) * xp.sin(a - slope) + bend * w * w
    swing = -MASS * GRAVITY * COM * xp.sin(b - slope) - bend * u * u
    return [u, w, *_response(a, b, stance, swing, xp)]


def _landed(a: Any, b: Any, u: Any, w: Any) -> list[Any]:
    own = INERTIA - MASS * COM * (1 - COM)
    return [b, a, *_response(a, b, 2 * MASS * (1 - COM) * np.cos(a - b) * u + own * w, own * u, np)]


def heyoka_flow() -> Flow:
    hy = import_module("heyoka")
    hy.llvm_state.set_diskcache_enabled(False)  # Setup time must include the compilation.
    state = hy.make_vars("a", "b", "u", "w")
    system = hy.var_ode_sys([*zip(state, _field(*state, hy.par[0], hy), strict=True)], state)  # type: ignore[call-arg]
    landing = hy.t_event(
        state[0] + state[1],
        callback=lambda own, _: bool(own.state[1] < _AHEAD),
        direction=hy.event_direction.negative,
    )
    options = {"tol": _TOLERANCE, "t_events": [landing], "fast_math": True, "compact_mode": False}
    integrator = hy.taylor_adaptive(system, np.zeros(4), **options)
    live, parameters, identity = integrator.state, integrator.pars, np.eye(4).ravel()

    def flow(start: Array, slope: float) -> Array:
        live[:4], live[4:], parameters[0], integrator.time = start, identity, slope, 0.0
        integrator.reset_cooldowns()
        integrator.propagate_until(2.0)
        return np.append(live, integrator.time)

    return flow


def scipy_flow() -> Flow:
    def rates(_: float, z: Array, slope: float) -> Array:  # by complex steps
        found = np.array(_field(*(z[:4, None] + 1j * _TINY * z[4:].reshape(4, 4)), slope))  # type: ignore[call-arg]
        return np.append(found[:, 0].real, found.imag / _TINY)

    def landing(_: float, z: Array, slope: float) -> float:
        return z[0] + z[1] if z[1] > _AHEAD else -1.0

    vars(landing).update(terminal=True, direction=-1)
    loose = np.repeat([_TOLERANCE, 1e-7], [4, 16])
    options: Any = {"events": landing, "rtol": 10 * _TOLERANCE, "atol": loose}

    def flow(start: Array, slope: float) -> Array:
        first = np.append(start, np.eye(4))
        run = solve_ivp(rates, (0, 2), first, "DOP853", args=(slope,), **options)
        return np.append(run.y[:, -1], run.t[-1])

    return flow


def solved(flow: Flow, states: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """The gaits near `states`, their step times, and the Jacobians of their steps."""
    states, going = states.copy(), np.arange(len(states))
    times, jacobians = np.empty(len(states)), np.empty((len(states), 4, 4))
    for _ in range(12):
        found = np.array([flow(states[i], slopes[i]) for i in going])
        ends, changes = found[:, :4].T, found[:, 4:20].T.reshape(4, 4, -1)
        rates = np.array(_field(*ends, slopes[going]))  # type: ignore[call-arg]
        delays = -(changes[0] + changes[1]) / (rates[0] + rates[1])
        after = np.array(
            _landed(*(ends[:, None] + 1j * _TINY * (changes + rates[:, None] * delays)))
        )
        jacobians[going], misses = np.moveaxis(after.imag / _TINY, 2, 0), after[:, 0].real.T
        steps = np.linalg.solve(np.eye(4) - jacobians[going], (misses - states[going])[..., None])
        states[going] += steps[..., 0]
        times[going] = found[:, 20] + (delays.T * steps[..., 0]).sum(axis=1)
        if not len(going := going[~(np.abs(steps).max(axis=(1, 2)) < _LAST_STEP)]):
            return states, times, jacobians
    raise RuntimeError("Newton's method did not converge")


def gaits(flow: Flow, slopes: Array) -> tuple[Array, Array]:
    """The step times and the largest multipliers, with the short and the long step in columns."""
    roots, found = np.cbrt(slopes), []  # Steps grow as the cube root of the slope.
    anchors = roots.min() + np.ptp(roots) * (1 + chebyshev.chebpts2(_ANCHORS)) / 2
    for guess in GUESSES:
        known = {np.cbrt(GUESSED_AT): np.array(guess)}
        for root in sorted(anchors, key=lambda root: abs(root**3 - GUESSED_AT)):
            near = min(known, key=lambda other: abs(other - root))
            known[root] = solved(flow, known[near][None] * root / near, np.array([root**3]))[0][0]
        places = 2 * (roots - roots.min()) / np.ptp(roots) - 1
        states = np.array([known[root] for root in anchors])
        fit = chebyshev.chebfit(chebyshev.chebpts2(_ANCHORS), states, _ANCHORS - 1)
        _, times, jacobians = solved(flow, chebyshev.chebval(places, fit).T, slopes)
        found.append((times, np.abs(np.linalg.eigvals(jacobians)).max(axis=1)))
    times, multipliers = np.transpose(found, (1, 2, 0))
    return times, multipliers
