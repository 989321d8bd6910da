"""Powers of positive numbers. They are most of the work on people with ages, and XLA's own take twice as long."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import Chebyshev, Polynomial

_MANTISSA_BITS = 23
_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LIMIT = 40  # on the result's binary exponent, so that its square, which a derivative may have, fits float32
_LOG2 = Chebyshev.interpolate(lambda x: np.log2(1 + x) / x, 7, [math.sqrt(0.5) - 1, math.sqrt(2) - 1])
_EXP2 = Chebyshev.interpolate(np.exp2, 5, [0, 1])


def _series(fit: Chebyshev, x: Array) -> Array:
    *lower, value = fit.convert(kind=Polynomial).coef.tolist()
    for coefficient in reversed(lower):
        value = value * x + coefficient
    return jnp.asarray(value)


@jax.custom_jvp
def power(base: Array, exponent: Array) -> Array:
    """`base ** exponent`, within 2^-40 to 2^40. In float32 it is the binary exponent and a short series."""
    if base.dtype != jnp.float32:
        return jnp.exp2(jnp.clip(exponent * jnp.log2(base), -_LIMIT, _LIMIT))
    bits = base.view(jnp.int32)
    octave = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    rest = (bits - (octave << _MANTISSA_BITS)).view(jnp.float32) - 1
    limit = jnp.float32(_LIMIT)
    logarithm = jax.lax.clamp(-limit, exponent * (octave.astype(base.dtype) + rest * _series(_LOG2, rest)), limit)
    whole = jnp.floor(logarithm)
    # Adding 2^23 leaves a whole number in the lowest bits, which is quicker than a conversion that checks its range.
    scale = ((whole + (127 + 2.0**_MANTISSA_BITS)).view(jnp.int32) << _MANTISSA_BITS).view(jnp.float32)
    return scale * _series(_EXP2, logarithm - whole)


@power.defjvp
def _(point: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (base, exponent), value = point, power(*point)
    return value, value * (exponent / base) * tangents[0] + value * jnp.log(base) * tangents[1]
