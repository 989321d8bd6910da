"""Work that few cells need, spared in the others."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

# From a value and some operands to the next value. All arrays end in the cells' axis.
Change = Callable[[Any, Any], Any]

_MANY_CELLS = 4096
_TURNS = 16  # that many cells would take if all of them needed the work


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def only_where(change: Change, needed: Bool[Array, "*cell"], value: Any, operands: Any) -> Any:
    """`change(value, operands)`, which must leave the value as it is in the cells where it is not `needed`.

    It is a loop, which leaves `value` in place where a `cond` would have a GPU copy it twice. Among a GPU's many cells
    some nearly always need it, so those are picked out.
    """

    def on_all(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        return jnp.zeros_like(needed), change(carry[1], operands)

    def on_some(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        (cells,) = jnp.nonzero(carry[0], size=needed.size // _TURNS, fill_value=needed.size)
        changed = change(*jax.tree.map(lambda leaf: leaf.take(cells, -1, mode="clip"), (carry[1], operands)))
        return jax.tree.map(lambda old, new: old.at[..., cells].set(new, mode="drop"), carry, (False, changed))

    turn = on_some if needed.ndim == 1 and needed.size >= _MANY_CELLS else on_all
    return jax.lax.while_loop(lambda carry: carry[0].any(), turn, (needed, value))[1]


@only_where.defjvp
def _(change: Change, point: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """JAX cannot reverse a loop of unknown length. The checkpoint spares the other branch a zero for each residual."""
    either = functools.partial(jax.lax.cond, point[0].any(), jax.checkpoint(change), lambda value, _: value)
    return jax.jvp(either, point[1:], tangents[1:])
