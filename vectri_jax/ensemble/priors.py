"""A parameter's distribution as a function of a standard normal score, for members and for fits."""

from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np
from scipy import special

from vectri_jax.config.keys import Perturbation
from vectri_jax.errors import InputError
from vectri_jax.model.declaring import Distribution, ParameterInfo

_FARTHEST = 30.0  # a score beyond which the normal's tail underflows


@dataclass(frozen=True, eq=False)
class TruncatedPrior:
    """Around `centre`, a number or one for each cell, and cut off at `bounds`."""

    name: str
    centre: np.ndarray
    distribution: Distribution
    scale: float
    bounds: tuple[float, float]

    @classmethod
    def of(cls, name: str, info: ParameterInfo, centre: Any, width: float = 1) -> Self:
        """The registry's, `width` times as wide."""
        return cls(name, np.asarray(centre, float), info.prior.distribution, width * info.prior.scale, info.bounds)

    def check(self) -> Self:
        if self.distribution == "lognormal" and (self.centre <= 0).any():
            raise InputError(
                f"{self.name} is 0, and its prior is log-normal around that. Start it above 0 with params.{self.name}."
            )
        return self

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        reach = self.scale if self.distribution == "uniform" else np.inf
        return np.maximum(self.centre - reach, self.bounds[0]), np.minimum(self.centre + reach, self.bounds[1])

    def standardised(self, value: np.ndarray) -> np.ndarray:
        """Its distance from the centre, in the prior's widths."""
        if self.distribution != "lognormal":
            return (value - self.centre) / self.scale
        with np.errstate(divide="ignore"):  # a map's zeros stay zero
            return np.log(np.maximum(value, 0) / np.where(self.centre > 0, self.centre, 1)) / self.scale

    @property
    def deviation(self) -> np.ndarray | float:
        """Its standard deviation to first order, were it not cut off."""
        if self.distribution == "lognormal":
            return self.scale * self.centre
        return self.scale / 3**0.5 if self.distribution == "uniform" else self.scale

    def value(self, score: Any) -> Any:
        """The value with the quantile that `score` has in a standard normal. Clipping would pile values on a bound."""
        if self.scale == 0:
            return self.centre
        limits = self.limits
        cut_off = special.ndtr(self.standardised(limits[0])), special.ndtr(-self.standardised(limits[1]))
        function = _compiled_value if isinstance(score, jax.Array) else _value
        return function(self.distribution, score, self.centre, self.scale, limits, cut_off)

    def central_score(self) -> np.ndarray:
        """The score whose `value` is the centre; or is near it, where the centre is on a bound."""
        low, high = (self.standardised(limit) for limit in self.limits)
        if self.distribution != "uniform":
            low, high = special.ndtr(low) - 0.5, special.ndtr(high) - 0.5
        return special.ndtri(np.clip(-low / (high - low), 0.05, 0.95))


def _value(distribution: Distribution, score: Any, centre: Any, scale: Any, limits: Any, cut_off: Any) -> Any:
    """`cut_off` are the normal's probabilities below and above the limits."""
    xp, normal = (jax.numpy, jax.scipy.special) if isinstance(score, jax.Array) else (np, special)
    score, (low, high), (below, above) = xp.clip(score, -_FARTHEST, _FARTHEST), limits, cut_off
    if distribution == "uniform":
        return xp.clip(low + (high - low) * normal.ndtr(score), low, high)
    side = xp.where(score < 0, 1, -1)  # from the nearer tail, where a probability keeps its digits
    tail = xp.where(score < 0, below, above) + (1 - below - above) * normal.ndtr(side * score)
    step = scale * side * normal.ndtri(tail)
    return xp.clip(centre + step if distribution == "normal" else centre * xp.exp(step), low, high)


# The normal's quantile is slow to compile, so one program serves every parameter and every fit.
_compiled_value = jax.jit(_value, static_argnums=0)


def perturbation_prior(name: str, info: ParameterInfo, keys: Perturbation, centre: np.ndarray) -> TruncatedPrior:
    where = f"ensemble.perturbations.{name}"
    low = info.bounds[0] if keys.low is None else keys.low
    high = info.bounds[1] if keys.high is None else keys.high
    least, most = np.nanmin(centre), np.nanmax(centre)
    if not info.bounds[0] <= low < high <= info.bounds[1]:
        raise InputError(
            f"{where} runs from {low:g} to {high:g}. "
            f"Give a low below the high, both within the bounds {info.bounds[0]:g} to {info.bounds[1]:g}."
        )
    if least < low or most > high:
        raise InputError(
            f"{where} runs from {low:g} to {high:g}, which leaves out the control's value of "
            f"{least if least < low else most:g}. Widen it, or set params.{name} within it."
        )

    distribution, scale = keys.distribution or info.prior.distribution, keys.scale
    if scale is None and distribution == "uniform" and keys.low is not None and keys.high is not None:
        scale = high - low
    elif scale is None and distribution == info.prior.distribution:
        scale = info.prior.scale
    elif scale is None:
        raise InputError(f"{where} is {distribution} but has no width. Set {where}.scale.")
    if distribution == "lognormal" and (least < 0 or most == 0):
        raise InputError(
            f"{where} is lognormal, which needs a positive value, but {name} is {least:g}. "
            f"Use a normal or uniform distribution, or leave it out with {where}=null."
        )
    return TruncatedPrior(name, centre, distribution, scale, (low, high))
