"""heyoka's Taylor integrators in batch mode, one for each thread."""

import copy
from importlib import import_module, metadata, util
from queue import SimpleQueue
from typing import Any

import numpy as np

from .problem import Array

_MAX_STEPS = 2000  # A guess that has diverged may never arrive.


def missing() -> str | None:
    return None if util.find_spec("heyoka") else "the Python package heyoka is not installed"


def version() -> str:
    return metadata.version("heyoka")


class BatchIntegrator:
    """Integrates a `system` whose last variable is a quadrature, which starts from zero.

    It is variational if there are variables or parameters to differentiate `by`.
    """

    def __init__(
        self, system: list[Any], by: list[Any], tolerance: float, compact: bool, workers: int
    ) -> None:
        hy = import_module("heyoka")
        hy.llvm_state.set_diskcache_enabled(False)  # Setup time must include the compilation.
        hy.llvm_state.clear_memcache()
        self.lanes = hy.recommended_simd_size()
        self._size, self._variational = len(system) - 1, bool(by)
        integrator = hy.taylor_adaptive_batch(
            hy.var_ode_sys(system, by) if by else system,
            np.zeros((len(system), self.lanes)),
            tol=tolerance,
            compact_mode=compact,
            fast_math=True,
        )
        self._initial = integrator.state.copy()
        self._idle: SimpleQueue[Any] = SimpleQueue()
        for _ in range(workers):
            self._idle.put(copy.copy(integrator))

    def propagate(self, inputs: Array) -> tuple[Array, Array | None]:
        """The end of each row (state, duration, parameters), and its derivatives if any."""
        count, size, lanes = len(inputs), self._size, self.lanes
        padded = np.minimum(np.arange(count + -count % lanes), count - 1)
        batches = inputs[padded].reshape(-1, lanes, inputs.shape[1]).transpose(0, 2, 1)
        states = np.tile(self._initial, (len(batches), 1, 1))
        states[:, :size] = batches[:, :size]
        integrator = self._idle.get()
        try:
            live_state, live_parameters = integrator.state, integrator.pars
            for state, batch, times in zip(states, batches, batches[:, size].tolist(), strict=True):
                integrator.set_time(0.0)
                live_state[:], live_parameters[:] = state, batch[size + 1 :]
                integrator.propagate_until(times, max_steps=_MAX_STEPS)
                state[:] = live_state
        finally:
            self._idle.put(integrator)
        ends = states.transpose(0, 2, 1).reshape(len(padded), -1)[:count]
        if not self._variational:
            return ends, None
        return ends[:, : size + 1], ends[:, size + 1 :].reshape(count, size + 1, -1)
