"""A user's function, recorded as what it computes at the moment that it is handed over.

JAX keys its caches on the function object, and so misses a change to a global, a closure, an
attribute or an array. A snapshot is the traced program instead, and equals any other snapshot of
the same arithmetic on the same numbers. So an edit compiles afresh, and nothing else does.

It also mends the function's powers. JAX differentiates `x**2.0` down to 0 * x**-1.0, which is NaN
at rest, where `x**2` gives zero.
"""

import copy
import functools
import hashlib
import itertools
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.experimental import checkify
from jax.extend import core
from jaxtyping import Array

from ..errors import InputError
from .arrays import is_traced

_INDEXING = ("dynamic_slice", "dynamic_update_slice", "gather", "scatter")
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_UNSEEN = "code that cannot be seen"
_DEEPEST = 6  # the highest derivative for which a user's own rules are read
_MOST_RULES = 500

_in_range: set[str] = set()
_reading = jax.make_user_context(0)  # part of the key of every trace that JAX caches
_readings = itertools.count(1)
_last_digests: dict[str, str] = {}
_last_edit = [0]


@jax.custom_jvp
def _power(base: Array, exponent: Array) -> Array:
    return jax.lax.pow(base, exponent)


def _power_jvp(primals: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    base, exponent = primals
    value = _power(base, exponent)
    change = jnp.zeros_like(value)
    if not isinstance(tangents[0], SymbolicZero):
        change += tangents[0] * exponent * _power(base, jnp.where(exponent == 0, 0, exponent - 1))
    if not isinstance(tangents[1], SymbolicZero):
        change += tangents[1] * value * jnp.log(jnp.where(base == 0, 1.0, jnp.abs(base)))
    return value, change


_power.defjvp(_power_jvp, symbolic_zeros=True)


def _rewritten(equation: Any, exponent: Any) -> Any:
    """A `pow`, as a whole power if its `exponent` is known to be one number of that kind."""
    (base, _), values = equation.invars, np.unique(np.nan if exponent is None else exponent)
    whole = len(values) == 1 and float(values[0]).is_integer() and abs(values[0]) <= 64
    if whole and base.aval.shape == equation.outvars[0].aval.shape:
        own = {"primitive": jax.lax.integer_pow_p, "params": {"y": int(values[0])}}
        return equation.replace(invars=[base], **own)
    (safe,) = jax.make_jaxpr(_power)(*(name.aval for name in equation.invars)).eqns
    return safe.replace(invars=equation.invars, outvars=equation.outvars)


def _inside(parameter: Any) -> Any:
    """A parameter of an equation, with the same done to any branch or loop body in it."""
    if type(parameter) is tuple:
        return tuple(map(_inside, parameter))
    if isinstance(parameter, core.ClosedJaxpr):
        return core.ClosedJaxpr(with_safe_powers(parameter.jaxpr), parameter.consts)
    return parameter


def with_safe_powers(jaxpr: Any, constants: Sequence[Any] = ()) -> Any:
    """`jaxpr` with each real power replaced. `constants` are its own, or None where not known."""
    known = dict(zip(jaxpr.constvars, constants, strict=False))

    def read(name: Any) -> Any:
        return name.val if isinstance(name, core.Literal) else known.get(name)

    equations = []
    for equation in jaxpr.eqns:
        kind = equation.primitive.name
        if kind == "pow":
            equation = _rewritten(equation, read(equation.invars[1]))
        elif kind == "broadcast_in_dim" or equation.params.get("new_dtype") == np.float64:
            known[equation.outvars[0]] = read(equation.invars[0])
        elif kind in ("cond", "scan", "while"):
            equation = equation.replace(params={k: _inside(v) for k, v in equation.params.items()})
        equations.append(equation)
    return jaxpr.replace(eqns=equations)


def after_edits(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, which reuses no trace from before the last edit that a snapshot has seen.

    A kernel calls the methods of a user's subclass themselves, and not a snapshot of them.
    """

    @functools.wraps(function)
    def traced(*args: Any, **kwargs: Any) -> Any:
        with _reading(_last_edit[0]):
            return function(*args, **kwargs)

    return traced


def _words(value: Any) -> Iterator[str]:
    """A program, or one of its parameters, as text that holds every number and no address."""
    if hasattr(value, "eqns"):
        jaxpr = getattr(value, "jaxpr", value)
        made = (name for equation in jaxpr.eqns for name in equation.outvars)
        numbers = dict(zip([*jaxpr.constvars, *jaxpr.invars, *made], itertools.count()))

        def read(name: Any) -> Any:
            return (str(name.aval), name.val if isinstance(name, core.Literal) else numbers[name])

        yield from _words([list(getattr(value, "consts", ())), list(map(read, jaxpr.invars))])
        for equation in jaxpr.eqns:
            yield (kind := equation.primitive.name)
            # `_rules` reads a derivative's rule, and what is printed changes no result.
            aside = {"custom_jvp_call": "jvp_jaxpr_fun", "debug_callback": "callback"}.get(kind)
            settings = sorted(item for item in equation.params.items() if item[0] != aside)
            yield from _words([list(map(read, equation.invars)), settings])
        yield from _words(list(map(read, jaxpr.outvars)))
    elif isinstance(value, list | tuple):
        yield str(len(value))
        yield from (word for part in value for word in _words(part))
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
    elif type(value).__module__.startswith("jax._src.numpy") and hasattr(value, "params"):
        yield from _words([type(value).__name__, sorted(value.params.items())])  # `searchsorted`
    else:
        opaque = callable(value) or hasattr(value, "call_wrapped") or " at 0x" in repr(value)
        yield _UNSEEN if opaque else repr(value)


def _rules(jaxpr: Any, order: int = 1) -> Iterator[Any]:
    """The program of each `custom_jvp` rule in `jaxpr`, and of the rules that those use in turn.

    JAX traces a rule when it is first needed and keeps that trace, so this also fixes it as it is.
    """
    for equation in jaxpr.eqns:
        for inner in core.jaxprs_in_params(equation.params):
            yield from _rules(inner, order)
        rule = equation.params.get("jvp_jaxpr_fun")
        if not rule or order > _DEEPEST or _PACKAGE in rule.debug_info.func_src_info:
            continue
        count = len(equation.invars) - equation.params["num_consts"]
        slopes, constants, _ = rule.call_wrapped(*[False] * count)
        # With symbolic zeros, a rule may do something else for each set of arguments that vary.
        if is_traced(constants) or (equation.params["symbolic_zeros"] and count > 1):
            yield rule
        else:
            constants[:] = map(copy.copy, constants)
            yield slopes, constants
            yield from _rules(slopes, order + 1)


def _trace(function: Callable[..., Any], what: str, examples: Sequence[Any]) -> tuple[Any, ...]:
    """The program of `function`, its result's structure and its rules. A fault is the user's."""
    try:
        # JAX keeps the traces of inner functions, as of a `cond`, but not from another context.
        with _reading(next(_readings)), jax.disable_jit():
            program, out = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*examples)
            rules = list(itertools.islice(_rules(program.jaxpr), _MOST_RULES))
    except InputError:
        raise
    except jax.errors.TracerBoolConversionError as error:
        raise InputError(
            f"{what} has a Python `if`, `and`, `min` or `max` on a number that varies: write "
            "jnp.where(condition, a, b), jnp.minimum or jnp.maximum"
        ) from error
    except KeyError as error:
        raise InputError(f"{what} reads the parameter {error}, which is not given") from error
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{what} cannot be evaluated (write it with jax.numpy, for arrays of the right size): "
            f"{str(error).partition(chr(10))[0]}"
        ) from error
    return program, jax.tree.structure(out), rules


class Snapshot:
    """What `function` computes now, on arguments shaped like `examples`. Messages call it `what`.

    Attributes:
        digest: the same for the same arithmetic on the same numbers, in any process. Where some of
            the code cannot be seen, as in a callback, it is new each time.
        traced: the traced values that it closes over, which a call takes back as `closure`.
    """

    def __init__(self, function: Callable[..., Any], what: str, *examples: Any) -> None:
        if not callable(function):
            raise InputError(f"{what} is {function!r:.40}: give a function")
        examples = jax.tree.map(lambda x: np.zeros(np.shape(x)), examples)
        self._source = function, what, examples
        program, self._result, rules = _trace(function, what, examples)
        self.traced = [c for c in program.consts if is_traced(c)]
        self._constants = [None if is_traced(c) else np.array(c) for c in program.consts]
        self._jaxpr = with_safe_powers(program.jaxpr, self._constants)
        closure = [np.zeros(np.shape(c), c.dtype) for c in self.traced]
        words = [str(jax.tree.structure(examples)), str(self._result)]
        words += _words(self._program(closure))
        words += (word for rule in rules for word in _words(rule))
        self._exact = _UNSEEN not in words and len(rules) < _MOST_RULES
        text = "\n".join(words) if self._exact else secrets.token_hex()
        self.digest = hashlib.sha256(text.encode()).hexdigest()
        if _last_digests.get(what) != self.digest:
            _last_digests[what], _last_edit[0] = self.digest, next(_readings)
        if self.digest not in _in_range and any(word.startswith(_INDEXING) for word in words):
            self._check_indices(closure)

    def _program(self, closure: Sequence[Any]) -> Any:
        given = iter(closure)
        constants = [next(given) if c is None else c for c in self._constants]
        return core.ClosedJaxpr(self._jaxpr, constants)

    def _check_indices(self, closure: Sequence[Any]) -> None:
        """Refuse an index past the end of an array, which JAX would take for the last."""
        _, what, examples = self._source
        checked = checkify.checkify(lambda *x: self(*x, closure=closure), checkify.index_checks)
        with jax.core.eval_context():
            fault = jax.jit(checked)(*examples)[0].get()
        if fault:
            raise InputError(
                f"{what} indexes past the end of an array ({fault.strip(' .')}): "
                "indices count from 0, so check them against the number of joints"
            )
        _in_range.add(self.digest)

    def __call__(self, *arguments: Any, closure: Sequence[Any] = ()) -> Any:
        leaves = (jnp.asarray(leaf, float) for leaf in jax.tree.leaves(arguments))
        return self._result.unflatten(core.jaxpr_as_fun(self._program(closure))(*leaves))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Snapshot({self._source[1]}, {self.digest[:12]})"

    def __deepcopy__(self, _: Any) -> "Snapshot":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A program cannot be pickled, so the function goes, and must give the same one."""
        _retaken(self._source, self.digest)
        return _retaken, (self._source, self.digest)


def _retaken(source: tuple[Any, ...], digest: str) -> Snapshot:
    function, what, examples = source
    fresh = Snapshot(function, what, *examples)
    if fresh.digest != digest and fresh._exact:
        raise InputError(
            f"{what} no longer computes what it did when it was given, so it cannot go to another "
            "process: build the mechanism again, with the same code and JAX on both sides"
        )
    return fresh


def constant_snapshot(function: Callable[..., Any], what: str, *examples: Any) -> Snapshot:
    """A snapshot that closes over nothing traced, and so can be a static part of a mechanism."""
    taken = Snapshot(function, what, *examples)
    if taken.traced:
        raise InputError("build the mechanism once, and trace it through `with_parameters`")
    return taken


class Recorded(eqx.Module):
    """A snapshot as a pytree. Build one with `record`."""

    numbers: Any
    closure: Any
    snapshot: Snapshot = eqx.field(static=True)

    def __call__(self, *arguments: Any) -> Any:
        return self.snapshot(self.numbers, *arguments, closure=self.closure)


def record(function: Callable[..., Any], what: str, *examples: Any) -> Recorded:
    """`function`, for a compiled program to take as an argument.

    Its leaves are the traced values that it closes over, and its own real numbers if it is a
    pytree. Other values of those compile nothing.
    """
    numbers, rest = eqx.partition(function, eqx.is_inexact_array_like)
    leaves, structure = jax.tree.leaves(numbers), jax.tree.structure(numbers)

    def call(leaves: Any, *arguments: Any) -> Any:
        return eqx.combine(jax.tree.unflatten(structure, leaves), rest)(*arguments)

    taken = Snapshot(call if callable(function) else function, what, leaves, *examples)
    closure, taken.traced = taken.traced, []
    return Recorded([np.float64(x) if isinstance(x, float) else x for x in leaves], closure, taken)
