"""A researcher's function, examined: a hash of what it computes, whether it mixes cells, and a lasting copy."""

import contextlib
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from vectri_jax.errors import InputError

PROBED_CELLS = 10_007  # a prime that is too large to be the length of any other axis
OWN_SCOPE = "own process "  # before a process's name, it marks that function's operations in a traced day


def frozen(function: Callable[..., Any]) -> tuple[Callable[..., Any], bytes]:
    """A copy of the function with its own module's variables as they are now, and its pickle. Others stay shared."""
    module = inspect.getmodule(function) if inspect.isfunction(function) else None
    with contextlib.ExitStack() as stack:
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            pickled = cloudpickle.dumps(function)
            return cloudpickle.loads(pickled), pickled
        except jax.errors.ConcretizationTypeError:
            raise
        except Exception:  # it may hold an open file, or a lock
            return function, b""


def computation_hash(function: Callable[[], Any]) -> str:
    """A hash of every operation and constant that the function traces, in whichever module they stand."""
    with jax.enable_x64(True):
        traced = jax.make_jaxpr(function)()
    digest = hashlib.sha256(re.sub(r" at (0x[0-9a-f]+|\S+:\d+)", "", str(traced)).encode())
    for value in _constants(traced):
        is_key = isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(value) if is_key else value).tobytes())
    return digest.hexdigest()[:16]


def _constants(program: Any) -> Iterator[Any]:
    """A program's text leaves out the values of its arrays."""
    yield from getattr(program, "consts", ())
    for equation in getattr(program, "jaxpr", program).eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, Literal))
        for inner in jax.tree.leaves(equation.params):
            if isinstance(getattr(inner, "jaxpr", inner), Jaxpr):
                yield from _constants(inner)


def refuse_mixing(jaxpr: Jaxpr, process: str = "") -> None:
    """Raise if an own process, in a traced day of `PROBED_CELLS` cells, drops the cells' axis or works along it."""

    def has_cells(atom: Any) -> bool:
        return any(side and side % PROBED_CELLS == 0 for side in getattr(atom.aval, "shape", ()))

    for equation in jaxpr.eqns:
        name = "".join(re.findall(rf"{OWN_SCOPE}(\w+)", str(equation.source_info.name_stack))[-1:]) or process
        if not name:
            continue
        inner = list(jaxprs_in_params(equation.params))
        for each in inner:
            refuse_mixing(each, name)
        sources = list(filter(has_cells, equation.invars))
        drops = sources and not inner and not any(map(has_cells, equation.outvars))
        if drops or any(side % PROBED_CELLS == 0 for side in _sides_worked_along(equation)):
            raise InputError(
                f"The process {name} lets one cell depend on others, by `{equation.primitive.name}` over the cells' "
                "axis. That axis is the last, and holds only some cells and members at a time. Work along the "
                "process's own axes, as in `.sum(0)`, and work out anything that is regional beforehand."
            )


def _sides_worked_along(equation: JaxprEqn) -> list[int]:
    name, params = equation.primitive.name, equation.params
    if name == "scan":
        return [params["length"]] if params["length"] else []
    if name == "iota":  # which would number the cells
        return [params["shape"][params["dimension"]]]
    shape = getattr(equation.invars[0].aval, "shape", ()) if equation.invars else ()
    if name == "gather":
        apart = params["dimension_numbers"].operand_batching_dims
        return [side for n, side in enumerate(shape) if params["slice_sizes"][n] < side and n not in apart]
    if name in ("fft", "conv_general_dilated"):
        return list(shape[-len(params["fft_lengths" if name == "fft" else "window_strides"]) :])
    if name.startswith("reduce_window"):
        return [side for side, window in zip(shape, params["window_dimensions"], strict=True) if window > 1]
    if name == "pad":
        return [side for side, widths in zip(shape, params["padding_config"], strict=True) if any(widths)]
    if name == "dot_general":
        return [shape[axis] for axis in params["dimension_numbers"][0][0]]
    key = "axis" if name.startswith("cum") else {"sort": "dimension", "rev": "dimensions"}.get(name)
    return [shape[axis] for axis in np.atleast_1d(params[key])] if key else []
