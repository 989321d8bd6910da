"""What researchers put in place of a process: their own ponds, or a JAX function with parameters of its own."""

import ast
import contextlib
import functools
import inspect
import itertools
import math
import operator
import traceback
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from vectri_jax.errors import InputError, unknown_name
from vectri_jax.model.computation import OWN_SCOPE, computation_hash, frozen
from vectri_jax.model.day import Day, process
from vectri_jax.model.declaring import ParameterInfo, normal
from vectri_jax.model.diurnal import Diurnal
from vectri_jax.model.state import ParametersLike, State, Weather
from vectri_jax.model.step import cold_start, model_of, with_bins

_FINITE, _AMOUNT, _SHARE = (-math.inf, math.inf), (0, math.inf), (0, 1)
# Each one's range. docs/extending.md gives the meanings.
REPLACEABLE = {
    **dict.fromkeys(("air_temperature", "water_temperature", "resting_temperature"), _FINITE),
    **dict.fromkeys(("sporogonic_rate", "digestion_rate", "larval_growth_rate"), _FINITE),  # the bins clip them
    **dict.fromkeys(("rain", "inoculation", "laying", "emergence", "pond", "breeding_area"), _AMOUNT),
    **dict.fromkeys(("human_blood_index", "infectiousness", "adult_survival", "larval_survival", "flushing"), _SHARE),
}
_ROUNDING = 1e-6
_TRIAL_CELLS = 7
OWN = ParameterInfo("A parameter of the user's own process", "1", (-1e12, 1e12), normal(1), "the user", "")


@dataclass(frozen=True, eq=False)
class OwnProcess:
    """`function(value, day, *, name=default, ...)`. Each element of an array is a parameter, such as `weights_0_2`.

    Two are equal if they compute the same, so compiled programs are shared only by those.
    """

    trial_params: ParametersLike = field(repr=False)  # of the days in which it is traced for its `digest`
    name: str
    function: Callable[..., Any]
    file: str | None = None  # that it was read from
    _pickled: bytes = field(init=False, repr=False)
    _source: str = field(init=False, repr=False)  # the file of its code, which a copy forgets

    def __post_init__(self) -> None:
        if self.name not in REPLACEABLE:
            raise unknown_name("process", self.name, REPLACEABLE, "docs/extending.md")
        try:
            inspect.signature(self.function).bind(None, None)
            _ = self.defaults
        except (TypeError, ValueError):
            raise InputError(
                f"The process {self.name} must be a function like `def {self.name}(value, day, *, factor=1.0)`: two "
                "arguments, and then its own parameters, each with a number or an array as its default."
            ) from None
        try:
            function, pickled = frozen(self.function)
            vars(self).update(_source=_file_of(self.function), function=function, _pickled=pickled)
        except jax.errors.ConcretizationTypeError:
            raise InputError(
                f"The process {self.name} reads a traced value from outside itself. Make that one of its own "
                "parameters, and set it with `replace`."
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"function": None} if self._pickled else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, function=state["function"] or cloudpickle.loads(state["_pickled"]))

    def __hash__(self) -> int:
        return hash((self.name, self.digest))

    def __eq__(self, other: object) -> bool:
        # The pickle covers what the function would do in a model that the digest's day is not of.
        own = operator.attrgetter("name", "digest", "_pickled")
        return isinstance(other, OwnProcess) and own(self) == own(other)

    @functools.cached_property
    def digest(self) -> str:
        """A hash of what it computed when first used. If it runs in no trial day, it is a text that no other has."""
        return self._traced() or f"untraced{uuid.uuid4().hex[:8]}"

    @property
    def variant(self) -> type[Day]:
        """The subclass of `Day` in which the function gives its process."""
        return _variant_of(self)

    def check_unchanged(self) -> None:
        if not self.digest.startswith("untraced") and self._traced() != self.digest:
            raise InputError(
                f"The process {self.name} no longer computes what it did when it was given: a module that it uses has "
                "changed, or it draws random numbers. Give it again, and make whatever you vary one of its parameters."
            )

    def _traced(self) -> str | None:
        def computed(make_day: Callable[[], Day]) -> Any:
            day = make_day()
            own = {name: jnp.asarray(value)[..., None] + 0 * day.rain for name, value in self.defaults.items()}
            return self.function(getattr(day, self.name), day, **own)

        for make_day in _trial_days(self.trial_params):
            with contextlib.suppress(Exception):  # the run's own day says what is wrong, if anything is
                return computation_hash(functools.partial(computed, make_day))
        return None

    @functools.cached_property
    def defaults(self) -> dict[str, np.ndarray]:
        own = list(inspect.signature(self.function).parameters.values())[2:]
        defaults = {each.name: np.asarray(each.default, float) for each in own}
        if not all(np.isfinite(value).all() for value in defaults.values()):
            raise ValueError
        return defaults

    def elements(self, name: str) -> list[str]:
        return ["_".join([name, *map(str, index)]) for index in np.ndindex(self.defaults[name].shape)]

    @functools.cached_property
    def registry(self) -> dict[str, ParameterInfo]:
        return {element: OWN for name in self.defaults for element in self.elements(name)}

    def stacked(self, name: str, params: Any) -> Any:
        """The array parameter `name`, from its elements in `params`. Its own axes come before the cells'."""
        shape, values = self.defaults[name].shape, [getattr(params, each) for each in self.elements(name)]
        values = jnp.broadcast_arrays(*values)
        return jnp.stack(values).reshape((*shape, *values[0].shape))

    def unstacked(self, name: str, value: Any) -> dict[str, Any]:
        """The value of each element, by its name, from a whole array for the parameter `name`."""
        shape = self.defaults[name].shape
        try:
            value = ast.literal_eval(value) if isinstance(value, str) else value
            is_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
            value = jnp.asarray(value) if is_jax else np.asarray(value, float)
        except (SyntaxError, TypeError, ValueError):
            raise InputError(f"{name} is not an array of numbers. Give one like its default's: {shape}.") from None
        if np.shape(value)[: len(shape)] != shape:
            raise InputError(f"{name} has shape {np.shape(value)}. Give one like its default's: {shape}.")
        return dict(zip(self.elements(name), value.reshape(math.prod(shape), *value.shape[len(shape) :]), strict=True))


def _file_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "__code__", None), "co_filename", "")


@functools.cache
def _variant_of(own: OwnProcess) -> type[Day]:
    """A day on which the function leaves its range spoils `elapsed_days` for good, and every output is NaN from then.

    A NaN by itself could vanish in a comparison, and leave a result that looks right.
    """
    low, high = REPLACEABLE[own.name]

    def is_sound(day: Day) -> Any:
        value, usual = getattr(day, own.name), getattr(super(variant, day), own.name)
        within = jnp.isfinite(value) & (value >= low - _ROUNDING) & (value <= jnp.maximum(high + _ROUNDING, usual))
        elapsed = day.state.elapsed_days
        return within.all(tuple(range(within.ndim - jnp.ndim(elapsed)))) & ~jnp.isnan(elapsed)

    def tomorrow(day: Day) -> State:
        state = super(variant, day).tomorrow()
        return state._replace(elapsed_days=jnp.where(is_sound(day), state.elapsed_days, jnp.nan))

    def output(day: Day, name: str) -> Any:
        return jnp.where(is_sound(day), super(variant, day).output(name), jnp.nan)

    def compute(day: Day) -> Any:
        own.check_unchanged()
        value = jnp.asarray(getattr(super(variant, day), own.name))
        parameters = {name: getattr(day.p, name) for name in own.defaults}
        try:
            with jax.named_scope(OWN_SCOPE + own.name):
                return jnp.broadcast_to(jnp.asarray(own.function(value, day, **parameters), value.dtype), value.shape)
        except InputError:
            raise
        except Exception as error:
            lines = [
                f" in {own._source}, line {each.lineno}"
                for each in traceback.extract_tb(error.__traceback__)
                if each.filename == _file_of(own.function)
            ]
            raise InputError(
                f"The process {own.name} fails{''.join(lines[-1:])}: {type(error).__name__}: "
                f"{str(error).partition(chr(10))[0].rstrip('.')}. It must use jax.numpy, and return an array like its "
                "first argument."
            ) from error

    compute.__name__ = own.name
    variant: Any = type(f"Own_{own.name}", (Day,), {own.name: process(compute), "tomorrow": tomorrow, "output": output})
    return variant


def _trial_days(defaults: ParametersLike) -> Iterator[Callable[[], Day]]:
    """Functions that each make a day to trace an own process in: one for each model with arrays of other shapes."""

    def make(hosts: str, drivers: tuple[str, ...]) -> Day:
        def unknown(value: Any) -> Any:
            """An operation of its own, so that the program shows which input is read."""
            return jax.lax.optimization_barrier(jnp.zeros((*jnp.shape(value), _TRIAL_CELLS)))

        params = defaults.replace(hosts=hosts)
        inputs = params, jax.eval_shape(cold_start, params), Weather(*[jnp.zeros(())] * 3), dict.fromkeys(drivers, 0)
        params, state, weather, today = jax.tree.map(unknown, inputs)
        return model_of(params, drivers)(_AnyParameters(params), with_bins(state), weather, today)

    models = itertools.product([(), Diurnal.DRIVERS], ("vectri", "ages"))
    return (functools.partial(make, hosts, drivers) for drivers, hosts in models)


class _AnyParameters:
    """A process may read those of another."""

    def __init__(self, params: ParametersLike) -> None:
        self._params = params

    def __getattr__(self, name: str) -> Any:
        if hasattr(self._params, name):
            return getattr(self._params, name)
        return checkpoint_name(self._params.rain_factor, name)
