"""Let the pure functions work on a mesh of devices. Without a mesh, nothing here has any effect."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax
from jax import lax

P = ParamSpec("P")
T = TypeVar("T")


def vary_together(tree: T) -> T:
    """Under `jax.shard_map`, mark every array as varying over the mesh axes that any of them does.

    A loop's state must keep its type, and that includes these axes. So a state that starts with
    constants, such as a counter, passes through here first.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    leaves, structure = jax.tree.flatten(tree)
    varying = [jax.typeof(leaf).manual_axis_type.varying for leaf in leaves]
    every = frozenset().union(*varying)
    cast = [
        lax.pcast(leaf, tuple(every - own), to="varying") if every - own else leaf
        for leaf, own in zip(leaves, varying, strict=True)
    ]
    return jax.tree.unflatten(structure, cast)


def on_any_mesh(function: Callable[P, T]) -> Callable[P, T]:
    """Let a function take arrays that are split over explicit axes, as `jax.make_mesh` makes.

    Such axes ask the code to say how every sort and gather is split. This leaves that to the
    compiler. The result is replicated, except along the axis of an enclosing `jax.vmap`.
    """

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = {k: leaf for k, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)}
        meshes = [jax.typeof(array).sharding.mesh for array in arrays.values()]
        mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
        if mesh is None:
            return function(*args, **kwargs)

        def of_arrays(arrays: dict[int, jax.Array]) -> T:
            given = [arrays.get(k, leaf) for k, leaf in enumerate(leaves)]
            args, kwargs = jax.tree.unflatten(structure, given)
            return function(*args, **kwargs)

        with jax.sharding.use_abstract_mesh(mesh):
            automatic = jax.sharding.auto_axes(
                of_arrays, axes=mesh.explicit_axes, out_sharding=jax.P()
            )
            return automatic(arrays)

    return wrapped
