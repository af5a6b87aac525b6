"""Whether a function may have a kink, read from the operations that its program applies."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax.extend import core

_KINKED = (
    *("abs", "sign", "max", "min", "clamp", "reduce_max", "reduce_min", "lt", "le", "gt", "ge"),
    *("floor", "ceil", "round", "rem", "sort", "tanh", "logistic", "erf", "erfc"),
)


def _operations(jaxpr: Any, varying: Sequence[bool]) -> Iterator[str]:
    """The name of each operation that reads something which depends on the `varying` inputs."""
    moving = {name for name, varies in zip(jaxpr.invars, varying, strict=True) if varies}
    for equation in jaxpr.eqns:
        reads = [not isinstance(name, core.Literal) and name in moving for name in equation.invars]
        if not any(reads):
            continue
        moving.update(equation.outvars)
        if any(name.aval.dtype.kind == "f" for name in equation.invars):  # and not a loop's count
            yield equation.primitive.name
        if equation.params.get("name") == "sincos":  # Its range reduction leaves no corner.
            continue
        is_call = equation.primitive.name in ("jit", "pjit", "custom_jvp_call")
        for inner in core.jaxprs_in_params(equation.params):
            yield from _operations(inner, reads if is_call else [True] * len(inner.invars))


def may_kink(function: Callable[..., Any], constants: Any, variables: Any) -> bool:
    """Whether `function(constants, variables)` has a corner, branch or saturation in `variables`.

    Only their shapes are read.
    """
    jaxpr = jax.make_jaxpr(function)(constants, variables).jaxpr
    held = len(jax.tree.leaves(constants))
    names = _operations(jaxpr, [i >= held for i in range(len(jaxpr.invars))])
    return any(name in _KINKED for name in names)
