"""NumPyro's No-U-Turn sampler (Hoffman & Gelman 2014), as functions that can be compiled whole."""

from collections.abc import Callable
from typing import Any

import jax

from vectri_jax.inputs.files.opening import require


def start_nuts(
    potential: Callable[[jax.Array], jax.Array], start: Any, warmup: int, key: jax.Array, asked_by: str, **options: Any
) -> tuple[Any, Callable[[Any, int], tuple[Any, tuple[jax.Array, ...]]]]:
    """A chain's first state, and `draw(state, count)`. `potential` is minus the log density.

    `draw` gives the later state, and each draw's position, potential and whether it diverged. The first `warmup` draws
    adapt the sampler. `options` are NumPyro's, and the error for a missing NumPyro names the key `asked_by`.
    """
    begin, advance = require("numpyro.infer.hmc", "calibrate", asked_by).hmc(potential, algo="NUTS")

    def step(state: Any, _: None) -> tuple[Any, tuple[jax.Array, ...]]:
        state = advance(state)
        return state, (state.z, state.potential_energy, state.diverging)

    return begin(start, warmup, rng_key=key, **options), lambda state, count: jax.lax.scan(step, state, length=count)
