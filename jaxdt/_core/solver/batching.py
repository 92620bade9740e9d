"""How a solver runs under `vmap`.

Each problem of a batch is a *lane*. By JAX's own rule every lane would wait for the slowest, at
every loop. The two rules here give each problem the same answer, and waste less.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels.indexing import loop, put, take
from ..sharding import vary_together

# The status of an unfinished problem.
GOING = 0

# Arrays in any nest of tuples.
Tree = Any


@dataclass(frozen=True)
class Solver:
    """Functions of one problem's inputs, and of a state that has a `status`."""

    init: Callable[[Tree], Tree]
    step: Callable[[Tree, Tree], Tree]
    finish: Callable[[Tree, Tree], Tree]

    def map(self, change: Callable[[Callable[..., Tree]], Callable[..., Tree]]) -> "Solver":
        return Solver(change(self.init), change(self.step), change(self.finish))

    def __call__(self, inputs: Tree) -> Tree:
        state = lax.while_loop(
            lambda state: state.status == GOING,
            lambda state: self.step(inputs, state),
            vary_together(self.init(inputs)),
        )
        return self.finish(inputs, state)


class Lanes(NamedTuple):
    """The inputs of `slots` problems, of which the first `wanted` are real."""

    inputs: Tree
    batched: Tree  # for each array, whether it has an axis of problems
    slots: int
    wanted: Array | int

    @property
    def axes(self) -> Tree:
        return jax.tree.map(lambda batched: 0 if batched else None, self.batched)

    def pick(self, index: Array) -> Tree:
        return jax.tree.map(lambda v, b: take(v, index) if b else v, self.inputs, self.batched)


def batched_by(
    function: Callable[[Tree], Tree], rule: Callable[[Lanes], Tree]
) -> Callable[..., Tree]:
    """``function(inputs)``, whose `vmap` follows `rule`. A second argument is the lanes' count."""

    @jax.custom_batching.custom_vmap
    def one(inputs: Tree, count: Array | None) -> Tree:
        return function(inputs)

    @one.def_vmap
    def many(slots: int, batched: list[Tree], inputs: Tree, count: Array | None) -> Tree:
        found = rule(Lanes(inputs, batched[0], slots, slots if count is None else count))
        return found, jax.tree.map(lambda _: True, found)

    return one


def in_turn(function: Callable[[Tree], Tree], lanes: Lanes) -> Tree:
    """One problem after another: a CPU core fills its vectors with a single problem's pairs."""

    def fill(k: Array, found: Tree) -> Tree:
        return jax.tree.map(lambda whole, one: put(whole, k, one), found, function(lanes.pick(k)))

    shapes = jax.eval_shape(function, lanes.pick(jnp.int32(0)))
    blank = jax.tree.map(lambda v: jnp.zeros((lanes.slots, *v.shape), v.dtype), shapes)
    return loop(lanes.wanted, fill, blank)


def pooled(solver: Solver, lanes: Lanes, width: int) -> Tree:
    """Step `width` unfinished problems at a time, so that a slow one holds up no others."""
    slots, step = lanes.slots, jax.vmap(solver.step, (lanes.axes, 0))
    if slots <= width:  # then choosing among the lanes would only add kernels
        return jax.vmap(solver, (lanes.axes,))(lanes.inputs)

    def unfinished(states: Tree) -> Array:
        return (jnp.arange(slots, dtype=jnp.int32) < lanes.wanted) & (states.status == GOING)

    def advance(states: Tree) -> Tree:
        (chosen,) = jnp.nonzero(unfinished(states), size=width, fill_value=slots)
        # Spare lanes repeat the first problem, so they lengthen no loop, and are dropped.
        read = jnp.where(chosen < slots, chosen, chosen[0])
        stepped = step(lanes.pick(read), jax.tree.map(lambda v: take(v, read), states))
        return jax.tree.map(lambda v, new: v.at[chosen].set(new, mode="drop"), states, stepped)

    states = vary_together(jax.vmap(solver.init, (lanes.axes,))(lanes.inputs))
    states = lax.while_loop(lambda states: unfinished(states).any(), advance, states)
    return jax.vmap(solver.finish, (lanes.axes, 0))(lanes.inputs, states)
