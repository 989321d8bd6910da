"""What a researcher's function computes, as a hash; and a copy of the function that later changes do not reach."""

import contextlib
import hashlib
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle
import jax
import numpy as np
from jax.extend.core import Jaxpr, Literal


def frozen(function: Callable[..., Any]) -> tuple[Callable[..., Any], bytes]:
    """With its own module's variables and helpers as they are now, and its pickle. Other modules stay shared."""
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
    """Of every operation and constant, in whichever module or file it stands."""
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
