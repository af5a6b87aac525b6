"""Sine and cosine as polynomials. XLA's own float64 versions call libm one number at a time."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(12)]
# pi in two parts. The first has 33 bits, so its product with a count of half turns is exact.
_PI_HIGH = math.floor(math.pi * 2**31) / 2**31
_PI_LOW = (math.pi - _PI_HIGH) + math.sin(math.pi)


def _polynomial(coefficients: list[Any], x: Array) -> Any:
    return functools.reduce(lambda value, c: value * x + c, coefficients[::-1])


@jax.custom_jvp
@jax.jit
def sincos(angle: Array) -> tuple[Array, Array]:
    """(sin, cos), to round-off for angles up to a million radians."""
    half_turns = jnp.floor(angle * (1 / math.pi) + 0.5)
    reduced = (angle - half_turns * _PI_HIGH) - half_turns * _PI_LOW
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(0.5 * half_turns))
    square = reduced * reduced
    # XLA copies products into every fusion that reads them, but stores a quotient. Dividing by the
    # sign keeps the polynomials from being evaluated again for each use.
    return reduced * _polynomial(_SINE, square) / sign, _polynomial(_COSINE, square) / sign


@sincos.defjvp
def _sincos_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    sine, cosine = sincos(primals[0])
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])
