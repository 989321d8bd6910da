"""How observations scatter about the model. There is one `Likelihood` for each variable and kind of row.

Its own unknowns, such as the size of the scatter, are fitted with the model's parameters.
"""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats
from scipy.special import log_ndtr, ndtr

from vectri_jax.errors import InputError, unknown_name
from vectri_jax.inputs.tables.observations import SHARES, Observations

Values = Any  # NumPy's or JAX's, with one entry for each row
Own = Mapping[str, Any]  # a likelihood's own unknowns, by name


class Likelihood(abc.ABC):
    """The distribution of some `rows` of the observations. Only the `fitted` ones set its floors and estimates."""

    name: ClassVar[str]
    unknowns: ClassVar[tuple[str, ...]] = ()

    def __init__(self, observations: Observations, rows: np.ndarray, fitted: np.ndarray) -> None:
        self.rows, self.fitted, self.variable = rows, fitted[rows], str(observations.variable[rows[0]])
        self._given = observations[rows]
        self.observed = self._given.value
        self.effort = np.ones(len(rows))  # what `observed` is in proportion to

    def expected(self, model: Values, own: Own) -> Values:
        """The observations' central values, in the units of `observed`, given the model's."""
        return model

    def estimate(self, model: np.ndarray) -> dict[str, float]:
        """Its own unknowns, such as sigma, estimated from the model's values by the method of moments."""
        return {}

    @abc.abstractmethod
    def log_density(self, model: Values, own: Own) -> Values: ...

    @abc.abstractmethod
    def information(self, model: np.ndarray, own: Own) -> np.ndarray:
        """Each row's Fisher information about the model's value."""

    @abc.abstractmethod
    def draw(self, random: np.random.Generator, model: np.ndarray, own: Own) -> np.ndarray: ...


class Gaussian(Likelihood):
    name = "gaussian"
    unknowns = ("sigma",)

    @property
    def _least_sigma(self) -> float:
        """Made-up data without noise would otherwise have rounding errors fitted."""
        return 1e-3 * (float(np.abs(self.observed[self.fitted]).mean()) or 1e-6)

    def estimate(self, model: np.ndarray) -> dict[str, float]:
        return {"sigma": np.sqrt(np.mean((model - self.observed)[self.fitted] ** 2) + self._least_sigma**2)}

    def log_density(self, model: Values, own: Own) -> Values:
        return stats.norm.logpdf(self.observed, model, own["sigma"]) - (self._least_sigma / own["sigma"]) ** 2 / 2

    def information(self, model: np.ndarray, own: Own) -> np.ndarray:
        return np.full(len(model), own["sigma"] ** -2)

    def draw(self, random: np.random.Generator, model: np.ndarray, own: Own) -> np.ndarray:
        return np.clip(random.normal(model, own["sigma"]), 0, 1 if self.variable in SHARES else None)


class LogNormal(Likelihood):
    """The model is the median. A value under the detection limit, such as 0, only says that it is under it."""

    name = "lognormal"
    unknowns = ("sigma",)
    _LEAST_SIGMA = 1e-3

    def __init__(self, observations: Observations, rows: np.ndarray, fitted: np.ndarray) -> None:
        super().__init__(observations, rows, fitted)
        seen = self.observed[self.fitted]
        if not seen.any():
            raise observations.error(
                rows[0], f"every fitted value of {self.variable} is 0, which has no logarithm. "
                f"Give counts, or set calibration.likelihood=[{self.variable}:gaussian]."
            )  # fmt: skip
        self._limit = max(seen.mean() / 100, seen[seen > 0].min() / 2)
        self._floor = seen.mean() / 1e4  # on the model, so that a season that it misses has a finite error
        self._logs = np.log(np.maximum(self.observed, self._limit))

    def estimate(self, model: np.ndarray) -> dict[str, float]:
        telling = self.fitted & (np.maximum(model, self.observed) > self._limit)
        errors = np.log(np.maximum(model + self._floor, self._limit)) - self._logs
        return {"sigma": np.sqrt(np.mean(errors[telling] ** 2) + self._LEAST_SIGMA**2)}

    def log_density(self, model: Values, own: Own) -> Values:
        errors = (self._logs - jnp.log(model + self._floor)) / own["sigma"]
        seen = stats.norm.logpdf(errors) - jnp.log(own["sigma"]) - (self._LEAST_SIGMA / own["sigma"]) ** 2 / 2
        return jnp.where(self.observed < self._limit, special.log_ndtr(errors), seen)

    def information(self, model: np.ndarray, own: Own) -> np.ndarray:
        median = model + self._floor
        limit = np.log(self._limit / median) / own["sigma"]
        log_density = -(limit**2) / 2 - np.log(2 * np.pi) / 2
        kept = ndtr(-limit) + limit * np.exp(log_density) + np.exp(2 * log_density - log_ndtr(limit))
        return kept / (own["sigma"] * median) ** 2

    def draw(self, random: np.random.Generator, model: np.ndarray, own: Own) -> np.ndarray:
        drawn = random.lognormal(np.log(model + self._floor), own["sigma"])
        # An undetected value may be written as anything from 0 to the limit.
        return np.where(drawn < self._limit, np.nextafter(self._limit, 0) * random.integers(0, 2, drawn.shape), drawn)


class Binomial(Likelihood):
    name = "binomial"
    _ERROR_RATE = 1e-5  # of the test, so that one positive where the model has none is not impossible

    def _chance(self, model: Values) -> Values:
        return self._ERROR_RATE + (1 - 2 * self._ERROR_RATE) * model

    def log_density(self, model: Values, own: Own) -> Values:
        chance, positives = self._chance(model), self._given.count
        return positives * jnp.log(chance) + (self._given.sample_size - positives) * jnp.log1p(-chance)

    def information(self, model: np.ndarray, own: Own) -> np.ndarray:
        return self._given.sample_size / (self._chance(model) * (1 - self._chance(model)))

    def draw(self, random: np.random.Generator, model: np.ndarray, own: Own) -> np.ndarray:
        tested = np.ceil(self._given.sample_size).astype(int)
        return random.binomial(tested, self._chance(model)) / tested


class NegativeBinomial(Likelihood):
    """The mean is reporting x effort x model, and the variance is mean + dispersion x mean^2."""

    name = "negative_binomial"
    unknowns = ("reporting", "dispersion")

    def __init__(self, observations: Observations, rows: np.ndarray, fitted: np.ndarray) -> None:
        super().__init__(observations, rows, fitted)
        self.observed, self.effort = self._given.count, self._given.effort
        self._total = max(self.observed[self.fitted].sum(), 0.5)
        self._floor = 1e-3 * self.effort * self._total / self.effort[self.fitted].sum()  # for the odd stray

    def expected(self, model: Values, own: Own) -> Values:
        return own["reporting"] * self.effort * model + self._floor

    def estimate(self, model: np.ndarray) -> dict[str, float]:
        reporting = self._total / max((self.effort * model)[self.fitted].sum(), 1e-30)
        mean = self.expected(model, {"reporting": reporting})[self.fitted]
        excess = ((self.observed[self.fitted] - mean) ** 2 - mean).sum() / (mean**2).sum()
        return {"reporting": reporting, "dispersion": float(np.clip(excess, 1e-3, 10))}

    def log_density(self, model: Values, own: Own) -> Values:
        count, size, ratio = self.observed, 1 / own["dispersion"], self.expected(model, own) * own["dispersion"]
        ways = special.gammaln(count + size) - special.gammaln(size) - special.gammaln(count + 1)
        return ways + count * jnp.log(ratio) - (count + size) * jnp.log1p(ratio)

    def information(self, model: np.ndarray, own: Own) -> np.ndarray:
        mean = self.expected(model, own)
        return (own["reporting"] * self.effort) ** 2 / (mean + own["dispersion"] * mean**2)

    def draw(self, random: np.random.Generator, model: np.ndarray, own: Own) -> np.ndarray:
        rates = random.gamma(1 / own["dispersion"], own["dispersion"] * self.expected(model, own))
        return random.poisson(np.minimum(rates, 1e15))


_KINDS = {kind.name: kind for kind in (LogNormal, Binomial, NegativeBinomial, Gaussian)}


def choose_likelihoods(observations: Observations, fitted: np.ndarray, asked: Sequence[str]) -> list[Likelihood]:
    kinds = _kinds_of_rows(observations, asked)
    found: list[Likelihood] = []
    for variable, kind in dict.fromkeys(zip(observations.variable, kinds, strict=True)):
        rows = np.flatnonzero((observations.variable == variable) & (kinds == kind))
        if not fitted[rows].any():
            raise observations.error(
                rows[0], f"every row of {variable} like this one is held out. Change calibration.holdout."
            )
        found.append(_KINDS[kind](observations, rows, fitted))  # type: ignore[abstract]
    return found


def _kinds_of_rows(observations: Observations, asked: Sequence[str]) -> np.ndarray:
    share, counted = np.isin(observations.variable, SHARES), ~np.isnan(observations.count)
    kinds = np.select([share & counted, counted, share], ["binomial", "negative_binomial", "gaussian"], "lognormal")
    for entry in sorted(asked, key=lambda entry: ":" in entry):  # one variable's wins over that for all
        variable, _, kind = entry.rpartition(":")
        if kind not in _KINDS:
            raise unknown_name("calibration.likelihood", kind, _KINDS)
        if variable and variable not in observations.variable:
            observed = map(str, np.unique(observations.variable))
            raise InputError(f"calibration.likelihood: {unknown_name('observed variable', variable, observed)}")
        kinds[observations.variable == variable if variable else slice(None)] = kind
    valued = ~np.isnan(observations.value)
    needs = {
        "binomial": (share & counted, f"the positives of one of {', '.join(SHARES)}, with a column sample_size"),
        "negative_binomial": (counted, "a number in a column count"),
        "lognormal": (valued, "a value in the output's units"),
        "gaussian": (valued, "a value in the output's units"),
    }
    for kind, (has, what) in needs.items():
        if (lacking := (kinds == kind) & ~has).any():
            raise observations.error(
                int(lacking.argmax()),
                f"the {kind} likelihood needs {what}. Give that, or change calibration.likelihood.",
            )
    return kinds
