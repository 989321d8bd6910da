"""Counter-based random numbers: each is a function of its keys, so no order of work can change it.

A hash, unlike a library's generator, gives the same number in every version and on every machine.
`folded` and `uniform` take NumPy's arrays, or JAX's under `jax.enable_x64`.
"""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from vectri_jax.inputs.places.domain import Domain, Sites, Window

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def named_key(*parts: object) -> np.ndarray:
    digest = hashlib.sha256("/".join(map(str, parts)).encode()).digest()
    return np.array([int.from_bytes(digest[:8], "big")], np.uint64)


def folded(keys: Any, counters: Any) -> Any:
    """New keys: the outputs numbered `counters` of the SplitMix64 streams (Steele et al. 2014) that `keys` start."""
    bits = keys + counters.astype(np.int64).astype(np.uint64) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniform(keys: Any, dtype: DTypeLike = np.float64) -> Any:
    """Strictly between 0 and 1, though float32 may round up to 1."""
    # In two halves, as few processors turn a vector of 64-bit integers into floats.
    high, low = (
        ((keys >> np.uint64(shift)) & np.uint64(2**26 - 1)).astype(np.int32).astype(dtype) for shift in (38, 12)
    )
    return (high * 2**26 + (low + 0.5)) * 2.0**-52


def cell_keys(domain: Domain, window: Window) -> np.ndarray:
    """A key for each cell of a window, from its place or its name, so that it keeps its numbers in any region."""
    if isinstance(domain, Sites):
        return np.concatenate([named_key("site", name) for name in domain.names[window[0]]])

    def thousandths(degrees: np.ndarray) -> np.ndarray:
        return np.floor(degrees.astype(float) * 1000 + 0.4371)  # no usual grid has a centre at this step

    rows = folded(named_key("cell"), thousandths(domain.lat.centres[window[0]]))
    return folded(rows[:, None], thousandths(domain.lon.centres[window[1]]) % 360_000).ravel()
