"""A trust region in the shape of a box, whose length along each axis adapts by itself.

With many rows, the kinks in a working set span a tiny distance. A level with a few rows may lie
thousands of times as far from its minimum, along a slope too gentle and uneven for BFGS. In a box
it stops at a side, while the other coefficients still reach their minimum. That axis then grows
until the level overshoots, and shrinks again as in a bisection.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .vertex import Vertex, find_vertex
from .working_set import BOUND_JUMP, Kinks

# In radii of the ball whose kinks are gathered. Few pairs are aligned with a step, so the working
# set has most kinks out to here.
HALF_WIDTH = 1.5
# An axis grows and shrinks by this factor. After an overshoot, so many steps back reach the start.
_FACTOR = 3
# No step moves a residual by more than this share of their scale.
_LONGEST_MOVE = 0.5


class Box(NamedTuple):
    stretch: Array  # (p,) how many times longer than `HALF_WIDTH` it is along each axis
    pause: Array  # (p,) the steps for which each axis will not grow


def adapt(box: Box, sides: Array | None, slope: Array, X: Array, radius: Array) -> Box:
    """The box for the next step, after one that ended on these `sides` with this `slope`."""
    assert sides is not None
    overshot = sides * slope > 0
    pause = jnp.where(overshot, _FACTOR, box.pause - 1)
    factor = jnp.where(overshot, 1 / _FACTOR, jnp.where(pause > 0, 1, _FACTOR))
    stretch = box.stretch * jnp.where(sides == 0, 0.5, factor)
    most = _LONGEST_MOVE / (HALF_WIDTH * radius * jnp.maximum(jnp.abs(X).max(1), 1))
    return Box(jnp.maximum(jnp.minimum(stretch, most), 1), pause)


def searched_stretch(box: Box, X: Array, used: Array) -> Array:
    """How far the search for kinks follows each axis: further for one that moves fewer rows."""
    share = 3 * jnp.abs(X).sum(1) / used
    return jnp.maximum(box.stretch / jnp.maximum(box.stretch * share, 1), 1)


def find_vertex_in_box(
    kinks: Kinks,
    gradient: Array,
    box: Box,
    centre: Array,
    radius: Array,
    longest: Array,
    tolerance: Array,
) -> Vertex:
    """As `find_vertex`, with the sides of the box as very steep kinks."""
    (p, count), stretch = kinks.normal.shape, box.stretch
    eye, off = jnp.eye(p, dtype=gradient.dtype), centre / stretch
    past = jnp.concatenate([off, -off]) - HALF_WIDTH * radius
    sides = Kinks(jnp.hstack([-eye, eye]), jnp.full_like(past, BOUND_JUMP), past, 0 * past)
    scaled = kinks._replace(normal=stretch[:, None] * kinks.normal)
    joined = jax.tree.map(lambda a, b: jnp.concatenate([a, b], -1), scaled, sides)
    found = find_vertex(joined, stretch * gradient, longest, tolerance, sequential=True)
    on_side = found.basis >= count
    return Vertex(
        found.move * stretch,
        jnp.where(on_side, -1, found.basis),
        found.normals / stretch,
        found.edges * stretch,
        found.beyond[:count],
        found.reached_boundary | on_side.any(),
        jnp.where(on_side[:, None], found.normals, 0).sum(0),
    )
