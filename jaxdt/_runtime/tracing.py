"""Trace a user's objective, and recognise one that has been compiled before.

Neither a function's identity nor its printed form shows all that it computes. So two objectives are
the same only if every operation, setting and constant of their derivatives is, at every depth. One
that holds anything that cannot be compared, such as a callback, is always compiled afresh.
"""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from . import device

# Once a function is differentiated, these only call it. Their rules are in the trace already.
_CUSTOM_DERIVATIVES = ("custom_jvp_call", "custom_vjp_call")


class _NotComparable(Exception):
    pass


def _describe(thing: Any) -> Iterator[object]:
    if hasattr(thing, "eqns"):
        jaxpr = getattr(thing, "jaxpr", thing)
        numbers = {v: k for k, v in enumerate([*jaxpr.constvars, *jaxpr.invars])}

        def operands(given: Sequence[Any]) -> list[object]:
            return [
                (repr(v.aval), np.asarray(v.val)) if isinstance(v, core.Literal) else numbers[v]
                for v in given
            ]

        yield from _describe([[repr(v.aval) for v in numbers], list(getattr(thing, "consts", ()))])
        for eqn in jaxpr.eqns:
            name, settings = eqn.primitive.name, eqn.params
            settings = [settings["call_jaxpr"]] if name in _CUSTOM_DERIVATIVES else settings.items()
            yield name, id(eqn.primitive)
            yield from _describe([operands(eqn.invars), list(settings)])
            numbers |= {v: len(numbers) + k for k, v in enumerate(eqn.outvars)}
        yield from _describe(operands(jaxpr.outvars))
    elif isinstance(thing, list | tuple):
        yield len(thing)
        for part in thing:
            yield from _describe(part)
    elif hasattr(thing, "__array__") and not isinstance(thing, type):
        values = np.asarray(thing)
        yield values.dtype, values.shape, hashlib.sha256(values.tobytes()).digest()
    else:
        text, is_code = repr(thing), callable(thing) and not isinstance(thing, jax.sharding.Mesh)
        if is_code or " at 0x" in text or "..." in text:
            raise _NotComparable
        yield text


class TracedObjective(NamedTuple):
    """A function of a vector of parameters, and of the columns of one row or of two."""

    identity: object
    with_gradient: Callable[..., Array]
    # It traces the value alone, which only compiling needs. None if there is no reverse mode.
    value: Callable[[], Callable[..., Array]] | None
    used: tuple[bool, ...]  # for each column


def _evaluator(traced: Any) -> Callable[..., Array]:
    # NumPy arrays are copied, since the caller may change them after the fit.
    constants = [np.array(v) if isinstance(v, np.ndarray) else v for v in traced.consts]
    return lambda *arguments: jax.core.eval_jaxpr(
        traced.jaxpr, constants, *jax.tree.leaves(arguments)
    )[0]


def trace_objective(
    function: Callable[..., Array], p: int, columns: Sequence[np.ndarray], rows: int
) -> TracedObjective:
    """`function` takes the parameters, and a tuple of columns for each of its `rows`."""
    row = tuple(jax.ShapeDtypeStruct(column.shape[1:], column.dtype) for column in columns)
    arguments = jax.ShapeDtypeStruct((p,), np.float64), *[row] * rows

    def trace(transformed: Callable[..., Array]) -> Any:
        with device.settings():  # a new function, or JAX would reuse a trace that may be stale
            return jax.make_jaxpr(lambda *given: transformed(*given))(*arguments)

    try:
        both, reverse = trace(lambda *v: jnp.append(*jax.value_and_grad(function)(*v))), True
    except ValueError:  # a while loop has only a forward-mode derivative
        reverse = False
    if not reverse:
        both = trace(lambda *v: jnp.append(function(*v), jax.jacfwd(function)(*v)))
    identity: object = object()
    with suppress(_NotComparable, TypeError, KeyError):
        identity = hashlib.sha256(repr([rows, *_describe(both)]).encode()).digest()
    read = {id(v) for eqn in both.jaxpr.eqns for v in eqn.invars}
    used = np.reshape([id(v) in read for v in both.jaxpr.invars[1:]], (rows, -1)).any(0)
    value = (lambda: _evaluator(trace(function))) if reverse else None
    return TracedObjective(identity, _evaluator(both), value, tuple(used))
