"""The programs that a command would give a GPU, taken from the command itself.

The command runs on the CPU, which tells the package that it is a GPU. Each of the package's programs is kept as it is
handed to the compiler, and a counter of calls runs in its place. That reaches into JAX, whose version is pinned for it.
"""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax._src.interpreters import pxla
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

import vectri_jax

from .cards import A100, Card, described_device

_PACKAGE = str(Path(vectri_jax.__file__).parent)
_ANY_RESULT = np.float32(0.25)  # valid as a share, a rate and a count


@dataclass
class Program:
    name: str
    jaxpr: ClosedJaxpr
    donated: Sequence[bool] = ()
    options: tuple[tuple[str, Any], ...] = ()  # for the compiler
    x64: bool = False
    calls: int = 0
    days: int = 0  # of all calls, if it is `advance`, whose last argument they are

    def lower(self, card: Card) -> jax.stages.Lowered:
        on_card = jax.sharding.SingleDeviceSharding(described_device(card))
        shapes = [
            jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type, sharding=on_card)
            for each in self.jaxpr.in_avals
        ]
        # With no card, alternatives cannot be timed, so XLA takes its first choice.
        options = dict(self.options) | {"xla_gpu_autotune_level": 0}
        donated = [int(place) for place in np.flatnonzero(self.donated)]
        function = jax.jit(
            jaxpr_as_fun(self.jaxpr), donate_argnums=donated, out_shardings=on_card, compiler_options=options
        )
        with jax.enable_x64(self.x64):
            return function.lower(*shapes)

    def counter(self) -> ClosedJaxpr:
        """With the same arguments and results."""

        def count(days: Any) -> np.float32:
            self.calls, self.days = self.calls + 1, self.days + int(days)
            return _ANY_RESULT

        def results(*arguments: Any) -> list[jax.Array]:
            days = arguments[-1] if self.name == "advance" else 0
            value = jax.pure_callback(count, jax.ShapeDtypeStruct((), np.float32), days)
            return [jnp.full(each.shape, value.astype(each.dtype)) for each in self.jaxpr.out_avals]

        traced = jax.make_jaxpr(results)(*self.jaxpr.in_avals)
        return ClosedJaxpr(traced.jaxpr.replace(debug_info=self.jaxpr.jaxpr.debug_info), traced.consts)


@contextlib.contextmanager
def recording() -> Iterator[list[Program]]:
    """Every program that is compiled meanwhile. JAX keeps them, and each goes on counting its calls."""
    programs: list[Program] = []
    lower, device_type = pxla.lower_sharding_computation, type(jax.devices("cpu")[0])
    true_platform = device_type.platform

    def keep(jaxpr: ClosedJaxpr, api: str, name: str, *rest: Any, **keywords: Any) -> Any:
        if (jaxpr.jaxpr.debug_info.func_filename or "").startswith(_PACKAGE):
            program = Program(name, jaxpr, rest[-1], keywords["compiler_options_kvs"], jax.enable_x64.value)
            programs.append(program)
            jaxpr, rest = program.counter(), (*rest[:-1], (False,) * len(rest[-1]))
        return lower(jaxpr, api, name, *rest, **keywords)

    def platform(device: Any) -> str:
        asked_by_package = sys._getframe(1).f_globals["__name__"].startswith(vectri_jax.__name__)
        return "gpu" if asked_by_package else true_platform.__get__(device)

    with (
        mock.patch.object(pxla, "lower_sharding_computation", keep),
        mock.patch.object(device_type, "platform", property(platform)),
        mock.patch.object(device_type, "memory_stats", return_value={"bytes_limit": A100.usable_bytes}),
    ):
        yield programs
