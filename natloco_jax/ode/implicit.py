"""diffrax's implicit Kvaerno5, fitted to a batch of independent states.

As it comes, it factorises one Jacobian for the whole batch, by LAPACK, which a native loop cannot
call. Its derivative also calls the host, to raise an error where a rejected step has overflowed.
"""

import functools
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jaxtyping import Array, Float

from .._runtime.inversion import Matrices, inverses
from .._runtime.kernels import largest

Batch = Float[Array, "state ..."]

_TABLEAU: Any = diffrax.Kvaerno5.tableau
_DIAGONAL = _TABLEAU.a_diagonal[-1]
# The coefficients of the six implicit stages. Their first column weighs the explicit stage.
_WEIGHTS = np.array([np.pad(row, (0, 7 - len(row))) for row in _TABLEAU.a_lower])
_WEIGHTS += _DIAGONAL * np.eye(6, 7, 1)
_MOST = 12  # iterations for one stage


def _inverse_jacobians(function: Callable[[Batch], Batch], at: Batch) -> Matrices:
    """For each entry of a batch, the inverse of the Jacobian, column by column.

    The matrices are the identity plus a multiple of the step, so a poor pivot only costs a step.
    """
    unit = np.eye(len(at)).reshape(len(at), len(at), *[1] * (at.ndim - 1))
    seeds = jnp.broadcast_to(unit, (len(at), *at.shape))
    return inverses(jax.vmap(lambda seed: jax.jvp(function, (at,), (seed,))[1])(seeds))


def _times(matrices: Matrices, vectors: Batch) -> Batch:
    return sum(matrices[k] * vectors[k] for k in range(len(vectors)))  # type: ignore[return-value]


def _mixed(weights: np.ndarray, stages: Batch) -> Batch:
    return jnp.einsum("ij,sj...->si...", weights, stages)


class _Chord(optx.AbstractRootFinder):
    """Newton's method with one given `inverse` Jacobian, to a tolerance `atol` for each entry.

    Its state is the size of the last correction over the tolerance, and how fast those shrink.
    """

    rtol: float = 0.0
    atol: Any = 0.0
    norm: Callable[[Any], Array] = optx.max_norm
    inverse: Any = None

    def init(self, *_: Any, **__: Any) -> tuple[Array, Array]:
        return jnp.array(jnp.inf, float), jnp.array(0.5, float)

    def step(self, fn: Any, y: Batch, args: Any, options: Any, state: Any, tags: Any) -> Any:
        defect, explicit = fn(y, args)[0], args[0] == 0  # diffrax passes the stage's number first.
        change = jnp.where(explicit, defect, _times(self.inverse, defect))
        size = largest(jnp.abs(change / self.atol))
        return y - change, (size, jnp.where(jnp.isinf(state[0]), 0.5, size / state[0])), None

    def terminate(self, fn: Any, y: Batch, args: Any, options: Any, state: Any, tags: Any) -> Any:
        size, ratio = state
        stuck = ~(ratio < 1)  # That is round-off if the correction is within the tolerance.
        failed, results = stuck & ~(size < 1), optx.RESULTS
        result = results.where(failed, results.nonlinear_divergence, results.successful)
        return stuck | (size * ratio < 0.01 * (1 - ratio)), result

    def postprocess(self, fn: Any, y: Batch, aux: Any, *_: Any) -> tuple[Batch, Any, dict]:
        return y, aux, {}


def _stages(rate: Any, t0: Array, t1: Array, y0: Batch, tolerance: Batch, state: Any) -> Any:
    """The states of one step's implicit stages along the second axis, and what else diffrax finds.

    The step is of y' = rate(t, y), to a `tolerance` for each entry. `state` is diffrax's own.
    """
    inverse = _inverse_jacobians(lambda y: y - _DIAGONAL * (t1 - t0) * rate(t0, y), y0)
    # diffrax solves for rates, whose errors count in proportion to the step.
    chord = _Chord(atol=tolerance / (t1 - t0), inverse=inverse)
    solver: Any = diffrax.Kvaerno5(scan_kind="lax", root_finder=chord, root_find_max_steps=_MOST)
    term = diffrax.ODETerm(lambda t, y, _: rate(t, y))
    # Where the iteration fails the error is infinite, so the step is tried again, shorter.
    end, error, dense, (_, last), _ = solver.step(term, t0, t1, y0, None, *state)
    stages = y0[:, None] + _mixed(_WEIGHTS, dense["k"].swapaxes(0, 1))
    return stages.at[:, -1].set(end), (error, dense, last)


def _as_root(rate: Any, t0: Array, t1: Array, y0: Batch, *rest: Any) -> Any:
    """`_stages`, with the derivatives of the implicit function theorem."""
    unmixed, times = np.linalg.inv(_WEIGHTS[:, 1:]), t0 + np.append(0.0, _TABLEAU.c) * (t1 - t0)

    def defects(stages: Batch) -> Batch:
        rates = jax.vmap(rate, (0, 1), 1)(times, jnp.concatenate([y0[:, None], stages], axis=1))
        return _mixed(unmixed, stages - y0[:, None] - (t1 - t0) * _mixed(_WEIGHTS, rates))

    def substitute(linear: Callable[[Batch], Batch], right: Batch) -> Batch:
        """Solve the linearised defects, in which each stage depends on those before it."""
        earlier = functools.partial(_mixed, np.tril(unmixed, -1))
        inverse = _inverse_jacobians(lambda x: linear(x) - earlier(x), jnp.zeros_like(right))
        return jax.lax.fori_loop(
            0, len(unmixed), lambda _, x: _times(inverse, right - earlier(x)), 0 * right
        )

    guess, step = jnp.stack([y0] * len(unmixed), axis=1), (rate, t0, t1, y0, *rest)
    return jax.lax.custom_root(defects, guess, lambda *_: _stages(*step), substitute, True)


# `custom_root` traces its derivative whether or not that is needed, which takes seconds.
_solve = eqx.filter_custom_jvp(_stages)
_solve.def_jvp(functools.partial(eqx.filter_jvp, _as_root))


class BatchedKvaerno5(diffrax.Kvaerno5):
    """Kvaerno5 for states along the first axis, with one small Jacobian for each.

    The stages are solved to the `absolute` and `relative` tolerances. Their derivatives are exact.
    """

    absolute: Any = None
    relative: Any = None

    def step(self, terms: Any, t0: Any, t1: Any, y0: Batch, args: Any, *state: Any) -> Any:
        def rate(t: Array, y: Batch) -> Batch:
            return terms.vf_prod(t, y, args, terms.contr(0.0, 1.0))

        tolerance = self.absolute + self.relative * jnp.abs(y0)
        converted = eqx.filter_closure_convert(rate, t0, y0)
        stages, (error, dense, last) = _solve(converted, t0, t1, y0, tolerance, state)
        return stages[:, -1], error, dense, (False, last), diffrax.RESULTS.successful
