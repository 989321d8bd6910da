"""Adult females: biting, infection, development and death."""

import jax.numpy as jnp

from vectri_jax.model.state import Cells, ParametersLike

_KM2_PER_M2 = 1e-6


def human_blood_index(population: Cells, p: ParametersLike) -> Cells:
    """Share of meals taken on people rather than animals. Tompkins & Ermert 2013, eq. 10."""
    by_density = p.anthropophily_min - (1 - p.anthropophily_min) * jnp.expm1(-population / p.zoophily_density)
    return p.human_preference * by_density


def bites_per_person(seeking: Cells, on_people: Cells, population: Cells, p: ParametersLike) -> Cells:
    """Bites that each person gets in a night from `seeking` females per m2. Tompkins & Ermert 2013, eq. 10."""
    return seeking * (p.bite_success * on_people / (population * _KM2_PER_M2))


def infecting_meals(on_people: Cells, p: ParametersLike) -> Cells:
    """Share of the seeking females whose meal tonight could infect them."""
    if p.infection_scheme == "any_meal":
        return p.bite_success
    fed_on_people = p.bite_success * on_people
    return fed_on_people if p.infection_scheme == "human_meal" else p.bite_success * fed_on_people


def sporogonic_rate(temperature: Cells, p: ParametersLike) -> Cells:
    """Share of the parasite's development done in a day. Tompkins & Ermert 2013, eq. 7."""
    return (temperature - p.sporogonic_threshold) / p.sporogonic_degree_days


def digestion_rate(temperature: Cells, p: ParametersLike) -> Cells:
    """Share of the eggs' development done in a day. Tompkins & Ermert 2013, eq. 5."""
    return jnp.maximum(temperature - p.gonotrophic_threshold, 0) / p.gonotrophic_degree_days


def gonotrophic_rate(digestion: Cells, resting_days: Cells | float, p: ParametersLike) -> Cells:
    """Share of the way from meal to laying covered in a day, with the rest that v1.4 adds to each cycle."""
    return digestion / (1 + digestion * resting_days) if p.resting_day else digestion


def survival(temperature: Cells, p: ParametersLike) -> Cells:
    """Share that survive a day at `temperature` degC. Tompkins & Ermert 2013, eqs. 8 and 9; `bayoh` is v1.4's."""
    bearable = (temperature > 5) & (temperature < 39.9)
    t = jnp.where(bearable, temperature, 25)  # martens2 has poles just outside, which would reach the gradient
    if p.adult_survival_scheme == "martens1":
        curve = 0.45 + t * (0.054 - 0.0016 * t)
    elif p.adult_survival_scheme == "martens2":
        curve = jnp.exp(-1 / (-4.4 + t * (1.31 - 0.03 * t)))
    else:
        curve = 0.7238 + t * (-1.865e-2 + t * (8.217e-3 + t * (-6.394e-4 + t * (1.951e-5 - 2.123e-7 * t))))
    return jnp.where(bearable, jnp.clip(p.adult_survival * curve, 0, 1), 0)
