"""Priors, likelihoods and baselines against SciPy and against sums done by hand. The model does not run."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from vectri_jax.ensemble.priors import TruncatedPrior
from vectri_jax.inference.estimates import seasonal_mean
from vectri_jax.inference.likelihoods import Binomial, Gaussian, LogNormal, NegativeBinomial
from vectri_jax.inputs.tables.observations import Observations
from vectri_jax.model.parameters import PARAMETERS


def likelihood_of(kind, variable, value=np.nan, count=np.nan, size=np.nan, fitted=True):
    value, count, size, fitted = np.broadcast_arrays(value, count, size, fitted)
    rows = np.arange(len(value))
    texts = np.full(len(rows), "")
    seen = Observations(
        0 * rows, texts, rows, 0 * rows + 1, np.full(len(rows), variable), value, count, size, texts, rows,
        np.nan * rows, np.nan * rows, texts, texts,
    )  # fmt: skip
    return kind(seen, rows, fitted)


@pytest.mark.parametrize(
    ("name", "centre", "quantile"),
    [
        ("larval_survival", 0.987, stats.truncnorm(-0.987 / 0.03, 0.013 / 0.03, 0.987, 0.03).ppf),
        ("breeding_share", 1, lambda share: np.exp(stats.truncnorm(-np.inf, 0, 0, 0.5).ppf(share))),
        ("flush_min", 0.1, stats.uniform(0, 0.3).ppf),
    ],
)
def test_a_score_keeps_its_quantile_in_the_truncated_prior(name, centre, quantile):
    prior, scores = TruncatedPrior.of(name, PARAMETERS[name], centre), np.linspace(-4, 4, 9)
    with jax.enable_x64(True):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(prior.value)))(scores)
    np.testing.assert_allclose(values, prior.value(scores), rtol=1e-12)
    np.testing.assert_allclose(values, quantile(stats.norm.cdf(scores)), rtol=1e-7)
    np.testing.assert_allclose(slopes, (prior.value(scores + 1e-4) - prior.value(scores - 1e-4)) / 2e-4, rtol=1e-4)


def test_densities_are_scipys():
    counts, sizes, model = np.array([3.0, 12, 40]), np.array([10.0, 20, 80]), np.array([0.2, 0.5, 0.6])
    own = {"sigma": 0.3, "reporting": 0.8, "dispersion": 0.25}
    mean = 0.8 * sizes * model + 1e-3 * sizes * 55 / 110  # with the strays
    for kind, variable, expected in (
        (Gaussian, "PR", stats.norm.logpdf(counts / sizes, model, 0.3)),
        (LogNormal, "hbr", stats.norm.logpdf(np.log(counts / sizes), np.log(model), 0.3)),
        (Binomial, "PR", stats.binom.logpmf(counts, sizes, model)),
        (NegativeBinomial, "vector", stats.nbinom.logpmf(counts, 4, 4 / (4 + mean))),
    ):
        likelihood = likelihood_of(kind, variable, counts / sizes, counts, sizes)
        found = likelihood.log_density(model, own) + np.log(special.comb(sizes, counts)) * (kind is Binomial)
        np.testing.assert_allclose(found, expected, atol=3e-3)


@pytest.mark.parametrize(
    ("kind", "level"), [(Gaussian, 5), (LogNormal, 5), (LogNormal, 0.5), (Binomial, 0.3), (NegativeBinomial, 0.3)]
)
def test_information_is_the_variance_of_the_slope_over_the_likelihoods_own_draws(kind, level):
    """At 0.5, the log-normal's detection limit, half of its draws are undetected."""
    own, model = {"sigma": 0.3, "reporting": 0.8, "dispersion": 0.25}, np.full(40_000, float(level))
    variable = "PR" if kind is Binomial else "hbr"
    known = likelihood_of(kind, variable, np.ones(len(model)), 10, 50)
    drawn = known.draw(np.random.default_rng(0), model, own)
    counts = drawn * 50 if kind is Binomial else drawn
    # The limits and floors come from the fitted rows, which are kept as they were.
    both = likelihood_of(kind, variable, np.r_[1, drawn], np.r_[10, counts], 50, np.arange(len(model) + 1) == 0)
    slopes = jax.jit(jax.grad(lambda model: both.log_density(model, own).sum()))(np.r_[level, model])[1:]
    assert np.mean(np.square(slopes)) == pytest.approx(known.information(model, own)[0], rel=0.04)


def test_the_seasonal_mean_uses_only_other_fitted_rows():
    counts, houses = np.array([10.0, 60, 999, 8, 999]), np.array([1.0, 2, 4, 1, 2])
    likelihood = likelihood_of(NegativeBinomial, "vector", count=counts, size=houses, fitted=counts < 999)
    found = seasonal_mean(likelihood, cells=np.array([0, 0, 0, 0, 1]), seasons=np.array([1, 1, 1, 2, 2]))
    np.testing.assert_allclose(found, [30, 20, 4 * 70 / 3, 70 / 3, 16])
