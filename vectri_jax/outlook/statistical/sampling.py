"""Samples that are joint over districts and leads, because they err together as past forecasts did."""

import numpy as np
from scipy.special import logit

from vectri_jax.outlook.statistical.regression import LOGISTIC_SCALE

_PRIOR_ORIGINS = 8  # what the assumed correlations count for, against the past errors
_NATIONAL_SHARE = 0.25  # of the variance, as assumed
_LASTING_SHARE = 0.85  # and the share that carries on from lead to lead


def joint_errors(past: np.ndarray, samples: int, random: np.random.Generator) -> np.ndarray:
    """Standard logistic errors [sample, district, lead], from standardised ones [origin, district, lead] with gaps.

    A Gaussian mixture of whole past fields has their covariance. It gives only the order, and the values are evenly
    spaced quantiles, so that each forecast's own distribution has no sampling noise.
    """
    past, (_, districts, leads) = np.nan_to_num(past).clip(-3, 3), past.shape

    def paths(count: int) -> np.ndarray:
        steps, noise = random.standard_normal((2, samples, count, leads))
        return (_LASTING_SHARE / np.arange(1, leads + 1)) ** 0.5 * steps.cumsum(-1) + (
            1 - _LASTING_SHARE
        ) ** 0.5 * noise

    assumed = _NATIONAL_SHARE**0.5 * paths(1) + (1 - _NATIONAL_SHARE) ** 0.5 * paths(districts)
    mixed = np.tensordot(random.standard_normal((samples, len(past))), past, 1) + _PRIOR_ORIGINS**0.5 * assumed
    quantiles = LOGISTIC_SCALE * logit((np.arange(samples) + 0.5) / samples)
    np.put_along_axis(mixed, mixed.argsort(0), quantiles[:, None, None], 0)
    return mixed


def counted(rates: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Poisson counts [sample, lead, district]. A lead's are the same however many leads follow it."""
    return np.stack([random.poisson(each) for each in rates.swapaxes(0, 1)], 1).astype(float)
