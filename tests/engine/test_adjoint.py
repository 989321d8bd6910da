import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vectri_jax as vj
from tests.compiling import quick_jit
from tests.weather import read, seasons
from vectri_jax.engine.kernels import REFERENCE, TUNED
from vectri_jax.engine.trajectory import Inputs, TrajectorySpec, trajectory
from vectri_jax.model import noise
from vectri_jax.model.parameters import PARAMETERS
from vectri_jax.model.presets import PRESETS
from vectri_jax.model.step import outputs_of

TYPICAL = {"hbr": 30, "cases": 0.01, "vector": 0.01, "emergence": 0.001, "wpond": 0.001, "lbiomass": 0.1}

# Runoff ponds dry out wholly, and then the model jumps: as soon as there is any water, or a day's rain passes the
# evaporation of 5 mm, which a record in tenths of a mm meets exactly. These are the sides on which there is no jump.
SIDES = {"asare2016": {"permanent_water": -1, "crowding_min": 1, "pond_evaporation": 1, "rain_factor": -1}}


@pytest.fixture(scope="module")
def kenya(data):
    """The lake and the dry north-east, for a year."""
    weather = read(data / "kenya/kenya_weather_2019.csv", region={"sites": ["Kisumu", "Garissa"]})
    assert (weather.rain.rolling(time=40).sum() < 5).any()
    return weather.temperature.values.astype(float), weather.rain.values.astype(float)


@pytest.mark.parametrize("name", [name for name in PRESETS if name != "clinical"])  # test_people has that
@pytest.mark.slow
def test_every_parameters_gradient_matches_differences(kenya, name):
    """Each site runs again for each step of each parameter, as further cells."""
    # The Liverpool model jumps at 10 mm in ten days, which a record in tenths of a mm also meets.
    base = vj.preset(name).replace(rain_factor=1.003) if name == "lmm2010" else vj.preset(name)
    values = np.array([getattr(base, key) for key in PARAMETERS])
    sizes = np.where(values == 0, [info.prior.scale for info in PARAMETERS.values()], np.abs(values))
    sides = np.array([SIDES.get(name, {}).get(key, 0) for key in PARAMETERS])
    ends = [values + np.diag(1e-6 * sizes * (sides + end)) for end in (1, -1)]
    stepped = np.repeat(np.concatenate(ends), 2, axis=0)

    def scores(sets):
        temperature, rain = (np.tile(field, len(sets) // 2) for field in kenya)
        outputs = vj.integrate(base.replace(**dict(zip(PARAMETERS, sets.T, strict=True))), temperature, rain, 80.0)[1]
        return sum(each.mean(0) / TYPICAL.get(key, 1) for key, each in outputs.items())

    with jax.enable_x64(True):
        up, down = np.asarray(quick_jit(scores)(stepped)).reshape(2, -1, 2)
        gradient = np.asarray(quick_jit(jax.grad(lambda sets: scores(sets).sum()))(np.array([values, values]))).T
    differences = (up - down) / (2e-6 * sizes[:, None])
    close = np.isclose(gradient, differences, rtol=1e-3, atol=1e-8 / sizes[:, None]).all(1)
    assert {key: (gradient[n], differences[n]) for n, key in enumerate(PARAMETERS) if not close[n]} == {}
    assert (gradient != 0).any(1).sum() > 30


@pytest.mark.slow
def test_the_adjoint_agrees_with_the_reference_kernel_and_with_forward_mode():
    """For maps of all parameters, the weather, drivers and a state with every bin filled, through a cold spell."""
    random, cells, rows = np.random.default_rng(0), 5, 70
    with jax.enable_x64(True):
        params = vj.preset("v1_4").replace(keep_unhatched=True, sporogonic_degree_days=60, imported_prevalence=0.3)
        params = jax.tree.map(lambda value: value * random.uniform(0.9, 1, cells), params)
        state = vj.cold_start(params, (cells,), float)
        state = state._replace(larvae=random.random((26, cells)) / 1e3, adults=random.random((26, 26, cells)) / 1e6)
        weather = vj.Weather(*(field.astype(float) for field in seasons(rows, cells)), np.full(cells, 80.0))
        drivers = {name: random.uniform(0.5, 1, (rows, cells)) for name in noise.DAILY + noise.PERSISTENT}
        weather.temperature[20:40, 1:3] -= 14
        inputs = Inputs(params, weather, drivers, state)

        def score(kernel, inputs):
            leaves = jax.tree.leaves(trajectory(inputs, TrajectorySpec(outputs_of(params), kernel=kernel)))
            return sum((leaf * np.random.default_rng(1).random(leaf.shape)).sum() for leaf in leaves)

        tuned, reference = (
            jax.device_get(quick_jit(jax.grad(score, 1), static_argnums=0)(kernel, inputs))
            for kernel in (TUNED, REFERENCE)
        )
        direction = jax.tree.map(lambda leaf: np.asarray(leaf) * random.normal(size=leaf.shape), inputs)
        slope = float(
            quick_jit(lambda *pair: jax.jvp(lambda each: score(TUNED, each), *pair)[1])((inputs,), (direction,))
        )
    for found, expected in zip(jax.tree.leaves(tuned), jax.tree.leaves(reference), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10 * np.abs(expected).max())
    assert np.abs(tuned.weather.rain[-2]).min() > 0
    assert slope == pytest.approx(sum(map(np.vdot, jax.tree.leaves(tuned), jax.tree.leaves(direction))), rel=1e-9)


TRANSFORMS = {
    "vmap of grad": lambda f: jax.vmap(jax.grad(f)),
    "grad of vmap": lambda f: jax.grad(lambda points: jax.vmap(f)(points).prod()),
    "jacfwd": lambda f: jax.vmap(jax.jacfwd(f)),
    "checkpoint": lambda f: jax.vmap(jax.grad(jax.checkpoint(f))),
    "hessian": lambda f: lambda points: jax.hessian(f)(points[0]),
    "jacrev of jacfwd": lambda f: lambda points: jax.jacrev(jax.jacfwd(f))(points[0]),
}


@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.slow
def test_the_compiled_days_compose_with_every_transformation(name):
    temperature, rain = seasons(24, 2)

    def bites(kernel, point):
        params = vj.preset().replace(eggs_per_batch=100 * point[0], adult_survival=point[1])
        return 100 * vj.integrate(params, temperature, rain + 5, 80, kernel=kernel)[1]["hbr"].mean()

    points = jnp.array([[1.2, 0.95], [0.7, 1.0], [0.9, 0.9]])
    found, expected = (
        quick_jit(TRANSFORMS[name](functools.partial(bites, kernel)))(points) for kernel in ("tuned", "reference")
    )
    assert np.any(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())
