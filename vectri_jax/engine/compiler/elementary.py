"""The exponential, the logarithm and their kin in float32, as plain arithmetic. LLVM would call libm for each lane.

They are within a few units in the last place, and like XLA's they take subnormal numbers as zero.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

_MANTISSA_BITS, _BIAS = 23, 127
_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_LN2_HIGH = 355 / 512  # so few bits that its product with an exponent is exact
_LN2_LOW = math.log(2) - _LN2_HIGH


def _series(coefficients: list[float], x: Array) -> Array:
    value = jnp.float32(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value


def _reduced(x: Array) -> tuple[Array, Array]:
    """2^k and e^r - 1, where x = k ln 2 + r. Past the limits on x, their product underflows or overflows."""
    x = lax.clamp(np.float32(-88), x, np.float32(89))
    k = lax.clamp(np.float32(1 - _BIAS), jnp.floor(x * (1 / math.log(2)) + 0.5), np.float32(_BIAS))
    r = x + k * -_LN2_HIGH + k * -_LN2_LOW
    # Adding 2^23 leaves a whole number in the lowest bits.
    exponent = lax.bitcast_convert_type(k + (_BIAS + 2.0**_MANTISSA_BITS), jnp.int32)
    scale = lax.bitcast_convert_type(exponent << _MANTISSA_BITS, jnp.float32)
    return scale, r + r * r * _series([1 / math.factorial(n) for n in range(2, 9)], r)


def exp(x: Array) -> Array:
    scale, rest = _reduced(x)
    return scale * (1 + rest)


def expm1(x: Array) -> Array:
    scale, rest = _reduced(x)
    return (scale - 1) + scale * rest


def log(x: Array) -> Array:
    """By the series of atanh, for a mantissa within a factor of the root of 2 from 1."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    octave = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (octave << _MANTISSA_BITS), jnp.float32)
    z = (mantissa - 1) / (mantissa + 1)
    value = octave.astype(jnp.float32) * math.log(2) + z * _series([2 / n for n in (1, 3, 5, 7, 9)], z * z)
    return jnp.where(x > 0, jnp.where(x < np.inf, value, x), jnp.where(x == 0, -np.inf, np.nan))


def log1p(x: Array) -> Array:
    """The second factor undoes the rounding of 1 + x."""
    rounded = (1 + x) - 1
    return jnp.where((rounded == 0) | (x == np.inf), x, log(1 + x) * (x / rounded))


def tanh(x: Array) -> Array:
    falling = expm1(-2 * jnp.abs(x))
    return jnp.where(x < 0, falling, -falling) / (2 + falling)


IN_FLOAT32 = {"exp": exp, "expm1": expm1, "log": log, "log1p": log1p, "tanh": tanh}
