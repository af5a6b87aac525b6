"""A function of small arrays, rewritten as scalar arithmetic.

Autodiff of a Lagrangian gives thousands of operations on tiny arrays, most of them products with
zeros and ones. Entry by entry those fold away, and repeated terms are shared. What is left
compiles, and vectorises over a batch, like a field that was derived on paper.
"""

import functools
import inspect
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array

from .trigonometry import sincos

_MAX_ENTRIES = 4096  # a larger array is better left whole
_ROUNDING = ("div", "convert_element_type")

most_rows = jax.make_user_context(8)
"""Those of the largest matrix whose elimination is unrolled. `with most_rows(n)` changes it."""


class _Term:
    """One scalar of a program: an input, or an `operation` on terms and floats."""

    def __init__(self, terms: dict[Any, "_Term"], operation: Any, *operands: Any) -> None:
        self.terms, self.operation, self.operands = terms, operation, operands
        self.number = len(terms)
        terms[operation, *operands] = self

    def derive(self, operation: Any, *operands: Any) -> "_Term":
        return self.terms.get((operation, *operands)) or _Term(self.terms, operation, *operands)

    def _commuting(self, operation: Any, other: Any) -> "_Term":
        first = not isinstance(other, _Term) or self.number < other.number
        return self.derive(operation, *((self, other) if first else (other, self)))

    def __neg__(self) -> Any:
        negated = self.operation is operator.neg
        return self.operands[0] if negated else self.derive(operator.neg, self)

    def __add__(self, other: Any) -> Any:
        if other == 0:
            return self
        if _negated(other):
            return self - -other
        return other - -self if _negated(self) else self._commuting(operator.add, other)

    def __sub__(self, other: Any) -> Any:
        if other is self:
            return 0.0
        if _negated(other) or not isinstance(other, _Term):
            return self + -other
        return -(-self + other) if _negated(self) else self.derive(operator.sub, self, other)

    def __mul__(self, other: Any) -> Any:
        if other in (0, 1, -1):
            return 0.0 if other == 0 else self if other == 1 else -self
        if _negated(self) or _negated(other):
            return -(-self * other) if _negated(self) else -(self * -other)
        return self._commuting(operator.mul, other)

    def __truediv__(self, other: Any) -> Any:
        exact = other in (1, -1)
        return self * other if exact else self.derive(operator.truediv, self, other)

    def __rsub__(self, other: float) -> Any:
        return -(self + -other)

    def __rtruediv__(self, other: float) -> Any:
        return 0.0 if other == 0 else self.derive(operator.truediv, other, self)

    __radd__, __rmul__ = __add__, __mul__


def _negated(entry: Any) -> bool:
    return isinstance(entry, _Term) and entry.operation is operator.neg


def _each(entry: Callable[..., Any]) -> Callable[..., Any]:
    """The rule that applies `entry` to the operands' entries."""
    return lambda *arrays, **_: np.frompyfunc(entry, len(arrays), 1)(*arrays)


def _elementwise(known: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    """The rule of a function that has one form for `known` numbers and one for `traced` ones."""

    def entry(*operands: Any) -> Any:
        term = next((x for x in operands if isinstance(x, _Term)), None)
        return float(known(*operands)) if term is None else term.derive(traced, *operands)

    return _each(entry)


def _wave(index: int, angle: Any) -> Any:
    """The sine or the cosine, which share their work."""
    if not isinstance(angle, _Term):
        return float((np.sin, np.cos)[index](angle))
    return angle.derive(operator.getitem, angle.derive(sincos, angle), index)


def _power(base: np.ndarray, *, y: int) -> Any:
    product = _each(lambda entry: math.prod([entry] * abs(y), start=1.0))(base)
    return product if y >= 0 else 1.0 / product


def _broadcast(array: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    sizes = dict(zip(broadcast_dimensions, array.shape, strict=True))
    return np.broadcast_to(array.reshape([sizes.get(i, 1) for i in range(len(shape))]), shape)


def _reshape(array: np.ndarray, *, new_sizes: Any, dimensions: Any, **_: Any) -> Any:
    return array.transpose(dimensions or range(array.ndim)).reshape(new_sizes)


def _slice(array: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


def _pad(array: np.ndarray, fill: np.ndarray, *, padding_config: Any) -> Any:
    if any(min(low, high) < 0 or between for low, high, between in padding_config):
        raise NotImplementedError
    return np.pad(array, [pads[:2] for pads in padding_config], constant_values=fill.item())


def _dot(left: np.ndarray, right: np.ndarray, *, dimension_numbers: Any, **_: Any) -> Any:
    summed, batch = dimension_numbers
    own, other = list(range(left.ndim)), list(range(left.ndim, left.ndim + right.ndim))
    for i, j in [*zip(*summed, strict=True), *zip(*batch, strict=True)]:
        other[j] = i
    kept = [*batch[0], *sorted(set(own) ^ set(other))]
    return np.einsum(left, own, right, other, kept)


def _cumsum(array: np.ndarray, *, axis: int, reverse: bool) -> Any:
    return np.flip(np.flip(array, axis).cumsum(axis), axis) if reverse else array.cumsum(axis)


def _comparison(test: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    """The rule of a comparison, whose truth is the number 0 or 1."""
    return _elementwise(test, lambda left, right: jnp.asarray(test(left, right), float))


def _select(truth: Any, false: Any, true: Any) -> Any:
    if isinstance(truth, _Term):
        return false if false == true else truth.derive(jnp.where, truth, true, false)
    return true if truth else false


_RULES: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: a + b,
    "add_any": operator.add,
    "sub": lambda a, b, **_: a - b,
    "mul": lambda a, b, **_: a * b,
    "div": operator.truediv,
    "neg": operator.neg,
    "square": lambda a: a * a,
    "integer_pow": _power,
    "sin": _each(functools.partial(_wave, 0)),
    "cos": _each(functools.partial(_wave, 1)),
    "reduce_sum": lambda a, *, axes, **_: a.sum(axis=axes),
    "cumsum": _cumsum,
    "dot_general": _dot,
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": lambda a, *, dimensions: a.squeeze(dimensions),
    "transpose": lambda a, *, permutation: a.transpose(permutation),
    "rev": lambda a, *, dimensions: np.flip(a, dimensions),
    "slice": _slice,
    "pad": _pad,
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "unstack": lambda a, *, axis: list(np.moveaxis(a, axis, 0)),
    "split": lambda a, *, sizes, axis: np.split(a, np.cumsum(sizes)[:-1], axis),
    "iota": lambda *, shape, dimension, **_: np.indices(shape)[dimension],
    "select_n": _each(_select),
    "max": _elementwise(np.maximum, jnp.maximum),
    "min": _elementwise(np.minimum, jnp.minimum),
    "convert_element_type": lambda a, **_: a,
    "copy": lambda a: a,
}
for _name in ("sqrt", "exp", "log", "tan", "atan", "atan2", "tanh", "sinh", "cosh", "abs", "sign"):
    _RULES[_name] = _elementwise(getattr(np, _name), getattr(jnp, _name))
for _name in ("eq", "ne", "lt", "le", "gt", "ge"):
    _RULES[_name] = _comparison(getattr(operator, _name))


def _entries(value: Any) -> np.ndarray:
    """An array of terms and floats."""
    if isinstance(value, jax.core.Tracer) or np.size(value) > _MAX_ENTRIES:
        raise NotImplementedError
    plain = np.frompyfunc(lambda entry: entry if isinstance(entry, _Term) else float(entry), 1, 1)
    return np.asarray(plain(np.asarray(value)), object)


def _is_inexact(equation: Any) -> bool:
    """Whether float64 arithmetic would give another result, as for a quotient of integers."""
    kind, rounds = equation.outvars[0].aval.dtype, equation.primitive.name in _ROUNDING
    return kind != np.float64 and (kind.kind not in "biu" or rounds)


def _is_sincos(program: Any) -> bool:
    """Whether it is our own `sincos`, as in a function that has been unrolled before."""
    return bool(program.jaxpr.debug_info.func_filename == inspect.getfile(inspect.unwrap(sincos)))


def _interpret(program: Any, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The outputs of a closed jaxpr, entry by entry."""
    jaxpr = program.jaxpr
    given = [*map(_entries, program.consts), *inputs]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(name: Any) -> np.ndarray:
        return _entries(name.val) if isinstance(name, Literal) else known[name]

    for equation in jaxpr.eqns:
        if equation.primitive.name == "unstack" and not equation.outvars:  # of an empty array
            continue
        primitive, operands = equation.primitive, list(map(read, equation.invars))
        if primitive.name in ("jit", "pjit"):
            results = _interpret(equation.params["jaxpr"], operands)
        elif primitive.name == "custom_jvp_call" and _is_sincos(equation.params["call_jaxpr"]):
            results = [_RULES[name](*operands) for name in ("sin", "cos")]
        elif primitive.name not in _RULES or _is_inexact(equation):
            raise NotImplementedError
        else:
            results = _RULES[primitive.name](*operands, **equation.params)
            results = results if primitive.multiple_results else [results]
        known.update(zip(equation.outvars, map(_entries, results), strict=True))
    return list(map(read, jaxpr.outvars))


@functools.lru_cache(maxsize=256)
def _program(function: Callable[..., Array], structure: Any, shapes: Any, _: int) -> Any:
    terms: dict[Any, _Term] = {}
    example = structure.unflatten(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes)
    leaves = [_Term(terms, None, number) for number in range(len(shapes))]
    inputs = [np.empty(shape, object) for shape in shapes]
    for leaf, array in zip(leaves, inputs, strict=True):
        array.flat[:] = [leaf.derive(operator.getitem, leaf, i) for i in np.ndindex(array.shape)]
    traced = jax.make_jaxpr(function)(*example)
    try:
        with np.errstate(all="ignore"):
            (result,) = _interpret(traced, inputs)
    except (NotImplementedError, ArithmeticError, TypeError, ValueError):  # or new parameters
        return None

    needed = set(result.flat)
    for term in reversed(terms.values()):
        if term in needed:
            needed.update(term.operands)
    steps = [term for term in terms.values() if term in needed and term.operation]
    used = [leaf in needed for leaf in leaves]

    @jax.jit
    def evaluate(arrays: list[Any]) -> Array:
        values = dict(zip(itertools.compress(leaves, used), arrays, strict=True))
        for term in steps:
            values[term] = term.operation(*(values.get(x, x) for x in term.operands))
        return jnp.array([values.get(x, x) for x in result.flat], float).reshape(result.shape)

    return lambda *arguments: evaluate([*itertools.compress(jax.tree.leaves(arguments), used)])


def program(function: Callable[..., Array], *arguments: Any) -> Callable[..., Array] | None:
    """`function` unrolled for float arguments like these, or None if it cannot be.

    One with `cond`, loops, indices that vary or derivatives of its own cannot be.
    """
    leaves, structure = jax.tree.flatten(arguments)
    return _program(function, structure, tuple(map(np.shape, leaves)), most_rows.value)


def unrolled(function: Callable[..., Array], *arguments: Any) -> Array:
    """`function(*arguments)`, as scalar arithmetic where it can be."""
    return (program(function, *arguments) or jax.jit(function))(*arguments)
