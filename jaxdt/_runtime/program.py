"""A solver, vmapped over lanes and compiled for one device."""

import threading
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.kernels.indexing import take
from .._core.solver import batching, complete_set, main_loop
from .._core.solver.batching import Lanes, Solver, Tree
from .._core.solver.plan import Plan
from .._core.solver.problem import Problem, inert_padding
from .._core.solver.single_pass import measure
from .._types import Floats
from . import device, threads
from .compiling import compile_for
from .packing import Layout
from .planning import Schedule


class Work(NamedTuple):
    """What to do in each lane. A problem's fields are its data set's, and then the lane's own."""

    name: str
    plan: Plan

    def function(self, plan: Plan) -> Callable[[Tree], Tree]:
        if self.name == "measure":
            return lambda inputs: measure(plan, inputs[0], *inputs[1])
        return (complete_set if self.name == "complete_set" else main_loop).solver(plan)

    def problem(self, fields: tuple[Tree, ...]) -> Problem | complete_set.CompleteSet:
        return (
            complete_set.CompleteSet(*fields)
            if self.name == "complete_set"
            else inert_padding(Problem(*fields))
        )


class Program:
    """It takes a packed array of data sets, one of lanes, and the number of lanes in use."""

    def __init__(
        self, work: Work, schedule: Schedule, data: Layout, lane: Layout, on: device.Device
    ) -> None:
        self.work, self.schedule, self.data, self.lane, self.device = work, schedule, data, lane, on
        self._lock, self._past_tracing = threading.Lock(), threading.Event()
        self._compiled: jax.stages.Compiled | None = None
        self.results: Layout

    def _unpack(self, packed: tuple[Array, Array]) -> tuple[Tree, Tree]:
        which, own, task = self.lane.unpack(packed[1])
        # With one data set, the lanes then share its arrays and all that is computed from them.
        data = packed[0][0] if self.schedule.sets == 1 else take(packed[0], which)
        return self.work.problem((*self.data.unpack(data), *own)), task

    def _pack(self, found: Tree) -> Array:
        self.results = Layout.of(jax.eval_shape(jax.vmap(lambda: found, axis_size=1)), {})
        return jnp.concatenate([v.astype(float).ravel() for v in jax.tree.leaves(found)])

    def traceable(self, plan: Plan, sets: Array, lanes: Array, count: Array) -> Array:
        """A row of results for each lane."""
        function, width = self.work.function(plan), self.schedule.width

        @jax.jit  # so that it is traced once
        def one(packed: tuple[Array, Array]) -> Array:
            return self._pack(function(self._unpack(packed)))

        def on_packed(part: Callable[..., Tree]) -> Callable[..., Tree]:
            return jax.jit(lambda packed, *state: part(self._unpack(packed), *state))

        def at_once(lanes: Lanes) -> Array:
            if isinstance(function, Solver) and width < lanes.slots:
                return jax.vmap(self._pack)(batching.pooled(function.map(on_packed), lanes, width))
            return jax.vmap(one, (lanes.axes,))(lanes.inputs)

        each = batching.batched_by(one, at_once if width else partial(batching.in_turn, one))
        return jnp.asarray(jax.vmap(each, ((None, 0), None))((sets, lanes), count))

    def arguments(self) -> list[jax.ShapeDtypeStruct]:
        shapes = (self.schedule.sets, self.data.size), (self.schedule.slots, self.lane.size)
        return [
            *(jax.ShapeDtypeStruct(s, np.float64) for s in shapes),
            jax.ShapeDtypeStruct((), np.int32),
        ]

    def compiled(self) -> jax.stages.Compiled:
        with self._lock:
            if self._compiled is None:
                (name, plan), details = self.work, (self.schedule, self.data, self.lane)
                self._compiled, self.results = compile_for(
                    self.device,
                    name,
                    self.traceable,
                    plan,
                    self.arguments(),
                    self._traced,
                    details,
                )
        return self._compiled

    def _traced(self) -> Layout:
        self._past_tracing.set()
        return self.results

    def compile_ahead(self) -> None:
        """Start compiling, and return once it is traced. The first call will meet any error again.

        Tracing holds the GIL and compiling does not, so the next program can be traced meanwhile.
        """
        if self._compiled is None and not self._lock.locked():
            started = threads.in_background(self.compiled)
            started.add_done_callback(lambda _: self._past_tracing.set())
            self._past_tracing.wait()

    def __call__(self, sets: Floats, lanes: Floats, count: int) -> Floats:
        """Run the program, and wait for a row of results for each lane in use."""
        run = self._compiled or self.compiled()
        threads.stop_if_abandoned()
        with device.settings():
            return np.asarray(run(sets, lanes, np.int32(count)))[:count]


program = cache(Program)
