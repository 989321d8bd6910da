import jax
import jax.numpy as jnp
import numpy as np
import pytest

from vectri_jax.config.village import BiologyKeys
from vectri_jax.village import aquatic, entomology  # noqa: F401  (it makes the keys a pytree)
from vectri_jax.village.aquatic import Brood, Habitat, advance_brood

SAFE = {"egg_death": 0, "larval_death": 0, "cannibalism": 0, "larval_predation": 0, "pupal_predation": 0}
# Three cells in a row, so vast that their larvae are not crowded.
HABITAT = Habitat(np.full(3, 1e6), np.array([[0, 0, 1], [1, 2, 2]]))


@jax.jit
def hours_later(habitat, brood, ponding, temperature, p, hours):
    def hour(number, carry):
        brood, emerged = advance_brood(habitat, carry[0], ponding, temperature, p, jax.random.key(number))
        return brood, carry[1].at[number].set(emerged.sum())

    return jax.lax.fori_loop(0, hours, hour, (brood, jnp.zeros(1400, int)))


def reared(counts, hours, temperature=28.0, ponding=(100, 100, 100), age=0.0, habitat=HABITAT, **keys):
    """The last brood, and each hour's females, from these counts in the first cell."""
    brood = Brood(np.outer(counts, [1, 0, 0]), np.full(3, age))
    p = BiologyKeys(**{name: float(value) for name, value in (SAFE | keys).items()})
    brood, females = hours_later(habitat, brood, np.array(ponding, float), np.full(3, float(temperature)), p, hours)
    return np.asarray(brood.counts), np.asarray(females)[:hours]


def schoolfield_hours(stage, celsius):
    rho, a, low, t_low, high, t_high = stage
    t, r = celsius + 273.15, 1.987
    active = rho * t / 298 * np.exp(a / r * (1 / 298 - 1 / t))
    return (1 + np.exp(low / r * (1 / t_low - 1 / t)) + np.exp(high / r * (1 / t_high - 1 / t))) / active


@pytest.mark.parametrize("temperature", [24, 30, 35])
def test_egg_to_adult_takes_the_time_of_the_rate_curves(temperature):
    _, females = reared([200_000, 0, 0, 0, 0, 0], 1400, temperature)
    expected = sum(schoolfield_hours(each, temperature) for each in (aquatic.EGG, aquatic.LARVA, aquatic.PUPA))
    assert females.sum() == pytest.approx(100_000, rel=0.002)
    assert np.average(np.arange(1, 1401), weights=females) == pytest.approx(expected, rel=0.005)
    assert temperature < 30 or 6.5 < expected / 24 < 10  # the paper's 7 to 10 days


def test_survival_to_emergence_follows_the_rates_of_table_5():
    rates = {"egg_death": 0.001, "larval_death": 0.005, "larval_predation": 0.006, "pupal_predation": 0.005}
    _, females = reared([1_000_000, 0, 0, 0, 0, 0], 900, 30, age=240.0, **rates)
    hours = [schoolfield_hours(each, 30) for each in (aquatic.EGG, aquatic.LARVA, aquatic.PUPA)]
    egg, instar, pupa = (
        1 / (1 + np.expm1(z) * h) for z, h in ((0.001, hours[0]), (0.011, hours[1] / 4), (0.005, hours[2]))
    )
    assert females.sum() == pytest.approx(500_000 * egg * instar**4 * pupa, rel=0.005)


@pytest.mark.parametrize(("age", "share"), [(-1.0, 0), (119.0, 0.5), (1000.0, 1)])
def test_predators_take_time_to_arrive(age, share):
    counts, _ = reared([0, 0, 10**6, 0, 0, 0], 1, age=age, larval_predation=0.006)
    assert counts.sum() == pytest.approx(1e6 * np.exp(-0.006 * share), abs=2)


def test_larvicide_kills_larvae_alone():
    for stage, surviving in ((0, 1), (2, np.exp(-0.1)), (5, 1)):
        counts, females = reared(10**6 * (np.arange(6) == stage), 1, habitat=HABITAT._replace(larvicide=0.1))
        assert counts.sum() + 2 * females.sum() == pytest.approx(1e6 * surviving, abs=3)


def test_fourth_instars_eat_the_first():
    counts, _ = reared(
        [0, 10_000, 0, 0, 500, 0], 1, habitat=HABITAT._replace(areas=np.full(3, 400.0)), cannibalism=0.0008
    )
    assert counts[1:3].sum() == pytest.approx(10_000 * np.exp(-0.0008 * 500 / 4), abs=1)


@pytest.mark.parametrize(("larvae", "room"), [(50_000, 0.5), (120_000, 0)])
def test_crowding_slows_growth_by_equation_15(larvae, room):
    counts, _ = reared([0, 0, 0, larvae, 0, 0], 1, habitat=HABITAT._replace(areas=np.full(3, 100.0)))
    assert counts[4, 0] == pytest.approx(larvae * room * 4 / schoolfield_hours(aquatic.LARVA, 28), abs=1)


def test_a_lone_egg_becomes_one_whole_mosquito_or_none():
    counts, females = reared([1, 0, 0, 0, 0, 0], 1000, 32)
    assert counts.sum() == 0
    assert females.sum() in (0, 1)


def test_larvae_follow_a_shrinking_pool_and_die_when_it_dries_or_overheats():
    brood = [10, 20, 30, 40, 50, 0]
    assert reared(brood, 1, ponding=(0, 30, 80))[0].sum(0).tolist() == [0, 150, 0]
    assert reared(brood, 1, ponding=(5, 5, 80))[0].sum() == 0
    assert reared(brood, 1, temperature=39.9)[0].sum() == 150
    assert reared(brood, 1, temperature=40.1)[0].sum() == 10
