"""The day as the kernels step it, and the plain scan of it that any device can run.

Every array ends in the lanes' axis, parameters included. A lane is one member of one cell.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from vectri_jax.errors import unknown_name
from vectri_jax.model.bins import DenseAdults, DenseLarvae
from vectri_jax.model.cohorts import CohortAdults, ShiftedLarvae
from vectri_jax.model.parameters import Parameters
from vectri_jax.model.state import State, Weather, state_of
from vectri_jax.model.step import advance_day, first_state, model_of, refuse_mixed_cells, with_bins

Names = tuple[str, ...]
# Parameters travel as the rows of one array, with population last: a call's cost grows with its number of arguments.
Constants = Float[Array, "row lane"]

CPU_TILE_SIZE = 512  # lanes in one call, so that Python's share of its time is small
SMALL_TILE_SIZE = 48  # the fewest that are worth a thread; for gradients, so that a few districts keep all cores busy
_SEGMENT_DAYS = range(24, 81)  # of a checkpointed scan


class Kernel(NamedTuple):
    """How bins are stored and advanced."""

    name: str
    larvae: Any
    adults: Any

    def enter(self, state: State) -> State:
        return with_bins(state, self.larvae, self.adults)


REFERENCE = Kernel("reference", DenseLarvae, DenseAdults)
TUNED = Kernel("tuned", ShiftedLarvae, CohortAdults)


def choose_kernel(name: str) -> Kernel:
    kernels = {"auto": TUNED, "tuned": TUNED, "reference": REFERENCE}
    if name not in kernels:
        raise unknown_name("kernel", name, kernels)
    return kernels[name]


class Step(NamedTuple):
    """All that a day's program depends on. A row is the day's temperature, its rain and then its drivers."""

    kernel: Kernel
    schemes: Any  # the tree structure of `Parameters`, which holds its static choices
    dtype: np.dtype
    variables: Names
    drivers: Names
    fields: Names  # of the state

    @staticmethod
    @functools.cache
    def of(kernel: Kernel, schemes: Any, dtype: np.dtype, variables: Names, drivers: Names, held: Names = ()) -> "Step":
        """`held` are the fields of a first state, which may have more than the drivers bring."""
        params = _any_parameters(schemes)
        fields = tuple(model_of(params, [*drivers, *held]).fields(params))
        if params.processes:
            refuse_mixed_cells(schemes, drivers)
        return Step(kernel, schemes, np.dtype(dtype), variables, drivers, fields)

    @property
    def any_params(self) -> Parameters:
        """With the schemes, and no values."""
        return _any_parameters(self.schemes)

    def params(self, constants: Constants) -> Parameters:
        return self.schemes.unflatten(jnp.unstack(constants[:-1]))

    def first(self, constants: Constants, state: State | None) -> State:
        """As the kernel stores it, from a dense state or from a cold start."""
        return self.kernel.enter(
            first_state(self.params(constants), state, self.drivers, constants.shape[1:], self.dtype)
        )

    def dense(self, arrays: Callable[[str, tuple[int, ...]], Any], names: Iterable[str]) -> State:
        """A state of these fields, each made from its name and its shape for one lane."""
        model = model_of(self.any_params, self.fields)
        fields = model.fields(self.any_params)
        return state_of({name: arrays(name, fields[name].shape) for name in names}, model.PEOPLE)

    def day(self, constants: Constants, state: State, row: Sequence[Array]) -> tuple[State, list[Array]]:
        """On a state that the kernel has entered. The reference kernel maps the day of one cell over the lanes."""

        def day(constants: Constants, state: State, row: Sequence[Array]) -> tuple[State, list[Array]]:
            weather, drivers = Weather(row[0], row[1], constants[-1]), dict(zip(self.drivers, row[2:], strict=True))
            state, outputs = advance_day(self.params(constants), state, weather, drivers, self.variables)
            return state, [outputs[name] for name in self.variables]

        return (jax.vmap(day, -1, -1) if self.kernel is REFERENCE else day)(constants, state, row)

    def scan(self, constants: Constants, state: State, rows: Sequence[Array]) -> tuple[State, list[Array]]:
        """Through rows of [day, lane]. Reverse mode keeps the state once in a segment, and steps that again."""

        @jax.checkpoint
        def segment(state: State, rows: Sequence[Array]) -> tuple[State, list[Array]]:
            return jax.lax.scan(jax.checkpoint(functools.partial(self.day, constants), prevent_cse=False), state, rows)

        days = len(rows[0])
        length = min(_SEGMENT_DAYS, key=lambda length: days % length > 0)  # days left over are compiled by themselves
        whole, parts = days - days % length, []
        if whole:
            state, outputs = jax.lax.scan(segment, state, [x[:whole].reshape(-1, length, x.shape[1]) for x in rows])
            parts.append([each.reshape(whole, -1) for each in outputs])
        if whole < days:
            state, outputs = segment(state, [each[whole:] for each in rows])
            parts.append(outputs)
        return state, [jnp.concatenate(each) for each in zip(*parts, strict=True)]

    @property
    def state_shapes(self) -> State:
        """Of one lane."""
        return _state_shapes(self._replace(variables=(), drivers=()))

    def split(self, stacked: Any) -> State:
        """The way back from `stacked`. The lanes may have several axes, and NumPy's arrays give views."""
        leaves, structure = jax.tree.flatten(self.state_shapes)
        ends = list(itertools.accumulate(math.prod(leaf.shape) for leaf in leaves))[:-1]
        parts = (np if isinstance(stacked, np.ndarray) else jnp).split(stacked, ends)
        shaped = [part.reshape(*leaf.shape, *part.shape[1:]) for part, leaf in zip(parts, leaves, strict=True)]
        return jax.tree.unflatten(structure, shaped)


def stacked(state: State) -> Float[Array, "row lane"]:
    return jnp.concatenate([leaf.reshape(-1, leaf.shape[-1]) for leaf in jax.tree.leaves(state)])


def _any_parameters(schemes: Any) -> Parameters:
    return schemes.unflatten([0.0] * schemes.num_leaves)


@functools.cache
def _state_shapes(step: Step) -> State:
    return jax.eval_shape(
        step.kernel.enter, step.dense(lambda _, shape: jax.ShapeDtypeStruct(shape, "f4"), step.fields)
    )


def tiles(count: int, size: int) -> np.ndarray:
    """The numbers below `count` as [tile, size], filled up with copies of the last."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
