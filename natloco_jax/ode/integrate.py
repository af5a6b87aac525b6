"""Integrate y' = field(t, y) with diffrax, to a given time or to an event."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .implicit import BatchedKvaerno5

Field = Callable[[Any, Array], Array]

_KEPT = 32  # checkpoints of a reverse derivative

_STEPS_BACK = 256  # back from the end of the step that crossed


class Accuracy(NamedTuple):
    """How the steps are chosen. All but `norm` and `max_steps` may be traced.

    A step is kept if `norm(error / (absolute + relative * |y|))` is under one. The integration
    fails if it needs a step under `shortest_step`, or more than `max_steps` steps.
    """

    absolute: Any
    relative: Any
    norm: Callable[[Array], Array]
    first_step: Any
    shortest_step: Any
    max_steps: int
    longest_step: Any = None


class Ending(NamedTuple):
    """Where an integration ended, and why.

    Attributes:
        arrived: whether it came to the last time, with no event.
        crossed: for each event, whether it is the first in the list to end the integration.
        stalled: whether it needed too short a step.
        steps, accepted: how many steps it tried, and how many it kept.
    """

    time: Array
    state: Array
    arrived: Array
    crossed: tuple[Array, ...]
    stalled: Array
    steps: Array
    accepted: Array


class _Controller(diffrax.PIDController):
    """A step size controller that holds its own first step.

    `diffeqsolve` checks the sign of a traced `dt0` by a call to the host, and a program with such
    a call can be neither stored nor exported.
    """

    first_step: Any = None

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, *rest: Any) -> Any:
        return super().init(terms, t0, t1, y0, self.first_step, *rest)


def integrate(
    field: Field,
    start: Array,
    span: tuple[Any, Any],
    accuracy: Accuracy,
    events: Sequence[Field] = (),
    stiff: bool = False,
    reverse: bool = False,
) -> Ending:
    """Integrate from `start` over the `span` of time, forward or backward. It never raises.

    Args:
        events: functions of (t, y). The integration ends with the first step over which a number
            falls from above zero to zero or below, or at whose end a boolean is true.
        stiff: whether to use the implicit Kvaerno5 and not the explicit Dopri8. The first axis of
            `start` is then the state, and entries along any other axes must not affect each other.
        reverse: whether it is to be differentiated in reverse mode, and not in forward mode.
    """
    held = jax.lax.stop_gradient
    controller = _Controller(
        rtol=accuracy.relative,
        atol=accuracy.absolute,
        norm=accuracy.norm,
        first_step=held(accuracy.first_step),
        dtmin=held(accuracy.shortest_step),
        dtmax=held(accuracy.longest_step),
        force_dtmin=False,
    )
    conditions = [lambda t, y, args, event=event, **_: event(t, y) for event in events]
    solver: Any = diffrax.Dopri8()
    if stiff:
        solver = BatchedKvaerno5(absolute=accuracy.absolute, relative=accuracy.relative)
    traced = jax.jit(field)  # diffrax calls it many times, and this traces it once.
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, _: traced(jnp.asarray(t, float), y)),
        solver,
        *span,
        None,
        start,
        stepsize_controller=controller,
        event=diffrax.Event(conditions, direction=False) if events else None,
        adjoint=diffrax.RecursiveCheckpointAdjoint(_KEPT) if reverse else diffrax.ForwardMode(),
        max_steps=accuracy.max_steps,
        throw=False,
    )
    arrived = solution.result == diffrax.RESULTS.successful
    stalled = solution.result == diffrax.RESULTS.dt_min_reached
    steps = solution.stats["num_steps"], solution.stats["num_accepted_steps"]
    crossed = tuple(solution.event_mask or ())
    return Ending(solution.ts[0], solution.ys[0], arrived, crossed, stalled, *steps)


def first_crossing(
    field: Field, start: Array, span: Any, accuracy: Accuracy, guard: Field, *stops: Field
) -> Ending:
    """`integrate` one state until `guard` falls from above zero to zero.

    The derivatives of the time and the state include the shift of the crossing. The guard is read
    only at the ends of steps, so `longest_step` must be too short for it to fall and rise again.
    A crossing that is grazed cannot be located: the ending is then `stalled`, with no event.
    Nor has it one if any of the boolean `stops` ends it.

    Dense output is of a lower order than the steps. So the way back from the end of the last step
    is integrated too, with the guard as the independent variable (Henon's method).
    """
    past = integrate(field, start, span, accuracy, [guard, *stops])
    crossed, sense = past.crossed[0], jnp.sign(span[1] - span[0])
    gap = jnp.where(crossed, guard(past.time, past.state), 0.0)

    def rates(_: Any, z: Array) -> Array:
        """Those of the delay and of the state, by the share of the `gap` that is closed."""
        time, y = past.time + z[0], z[1:]
        rate = field(time, y)
        slope = jax.jvp(guard, (time, y), (jnp.ones_like(time), rate))[1]
        falling = jnp.where(slope * sense < 0, slope, jnp.nan)
        return -gap / jnp.where(crossed, falling, 1.0) * jnp.append(1.0, rate)

    # The time is to be so accurate that the state moves by less than its tolerance meanwhile.
    allowed = accuracy.absolute + accuracy.relative * jnp.abs(past.state)
    allowed = jnp.append((allowed / jnp.abs(field(past.time, past.state))).min(), allowed)
    own = Accuracy(jax.lax.stop_gradient(allowed), 0.0, accuracy.norm, 1.0, 1e-9, _STEPS_BACK)
    back = integrate(rates, jnp.append(0.0, past.state), (0.0, 1.0), own)
    end = past._replace(time=past.time + back.state[0], state=back.state[1:])
    grazed = crossed & ~back.arrived
    return end._replace(crossed=(crossed & ~grazed,), stalled=past.stalled | grazed)
