"""The share of a cell under temporary ponds."""

import jax
import jax.numpy as jnp

from vectri_jax.model.state import Cells, ParametersLike

PONDS = "pond_fraction"  # the driver that stands for the ponds' own scheme
INFILTRATION = {"clay": 50.0, "silt": 250.0, "sand": 700.0}  # mm/day; VECTRI 1.11
_STEPS_PER_DAY = 4
_NEWTON_ITERATIONS = 3
_TINY = 1e-15  # its square and the square's inverse still fit in float32


def refill(pond: Cells, rain: Cells, p: ParametersLike) -> Cells:
    """Pond coverage after a day's rain (mm) and losses."""
    return _linear_ponds(pond, rain, p) if p.pond_scheme == "linear" else _runoff_ponds(pond, rain, p)


def urban_water(population: Cells, p: ParametersLike) -> Cells:
    """Share of the cell in tanks and drains. VECTRI 1.11."""
    return p.urban_water * jnp.log1p(population / p.urban_water_density)


def uses(p: ParametersLike) -> dict[str, Cells | float]:
    """How much of each kind of water a species breeds in."""
    alike = {"pond_use": 1.0, "permanent_water_use": 1.0, "urban_water_use": 0.0}
    return {**alike} if p.breeding_scheme == "alike" else {name: getattr(p, name) for name in alike}


def breeding_area(pond: Cells, population: Cells, p: ParametersLike) -> Cells:
    """Share of the cell where larvae can live. Tompkins & Ermert 2013, eq. 12; `habitats` is VECTRI 1.11's."""
    if p.breeding_scheme == "alike":
        return p.breeding_share * pond + p.permanent_water
    lasting = p.permanent_water_use * p.permanent_water + p.urban_water_use * urban_water(population, p)
    return p.pond_use * p.breeding_share * pond + lasting


def runoff(rain: Cells, p: ParametersLike) -> Cells:
    """Rain (mm) that runs off the ground, by the SCS curve number. Asare et al. 2016, eq. 3."""
    retention = 254 * (100 - p.curve_number) / p.curve_number
    return jnp.maximum(rain - 0.2 * retention, 0) ** 2 / jnp.maximum(rain + 0.8 * retention, _TINY)


def _linear_ponds(pond: Cells, rain: Cells, p: ParametersLike) -> Cells:
    """One implicit step of Tompkins & Ermert 2013, eq. 14."""
    return (pond + p.pond_growth_rate * rain * p.pond_max_fraction) / (1 + p.pond_growth_rate * (rain + p.pond_loss))


def _runoff_ponds(pond: Cells, rain: Cells, p: ParametersLike) -> Cells:
    """Asare et al. 2016, eq. 2, by the implicit midpoint rule.

    With s = `pond_shape`, the equation is w^(s/2) dw/dt = 2 K^(s/2) / (s h) * G(w), and the water balance is
    G(w) = inflow + gain w - loss w^2. A step's midpoint m solves 2 m (m - w) = c G(m), with
    c = 2 K dt / (s h) * (m / K)^(1 - s/2). For s = 2 that is a quadratic, whose larger root lets rain above
    evaporation start a dry pond. For other shapes c depends on m, and Newton's method finds log m.
    """
    flow = runoff(rain, p)
    inflow = flow * p.pond_max_fraction
    gain = rain - 2 * flow - p.pond_evaporation
    loss = jnp.maximum(rain - flow + p.pond_max_infiltration, 0) / p.pond_max_fraction
    balanced = jnp.minimum(_larger_root(loss, gain, inflow)[0], p.pond_max_fraction)
    reference = p.pond_growth_rate
    step_factor = 2 * reference / (p.pond_shape * p.pond_reference_depth * _STEPS_PER_DAY)
    power = 1 - p.pond_shape / 2

    def log_ratio(midpoint: Cells, start: Cells) -> Cells:
        # No step ends below 0, so no midpoint lies below half the start.
        return jnp.log(jnp.maximum(midpoint, start / 2 + _TINY) / reference)

    def solve(guess: Cells, start: Cells) -> tuple[Cells, Cells]:
        # The limit only bites where the step is so stiff that it ends in balance anyway.
        c = jnp.minimum(step_factor * jnp.exp(jnp.minimum(power * guess, 30)), 1e6)
        return _larger_root(2 + c * loss, 2 * start + c * gain, c * inflow)

    def part_of_day(start: Cells, _: None) -> tuple[Cells, None]:
        def newton(guess: Cells, _: None) -> tuple[Cells, None]:
            midpoint, root = solve(guess, start)
            response = jnp.clip(2 * (midpoint - start) / root, 0, 1)  # d log m / d log c
            return guess + (log_ratio(midpoint, start) - guess) / (1 - power * response), None

        guess, _ = jax.lax.scan(
            newton, log_ratio(jnp.where(start > 0, start, balanced), start), length=_NEWTON_ITERATIONS
        )
        end = 2 * solve(guess, start)[0] - start
        # The true pond nears its balance without passing it; the midpoint rule would swing about it when stiff.
        end = jnp.where(start <= balanced, jnp.minimum(end, balanced), jnp.maximum(end, balanced))
        return jnp.clip(end, 0, p.pond_max_fraction), None

    return jax.lax.scan(part_of_day, jnp.broadcast_to(pond, balanced.shape), length=_STEPS_PER_DAY)[0]


def _larger_root(a: Cells, b: Cells, c: Cells) -> tuple[Cells, Cells]:
    """The larger root of a x^2 = b x + c for a, c >= 0, without cancellation; and the discriminant's square root."""
    root = jnp.sqrt(b * b + 4 * a * c + _TINY**2)
    rising = b > 0
    return jnp.where(rising, b + root, 2 * c) / jnp.where(rising, jnp.maximum(2 * a, _TINY), root - b), root
