"""A GPU's way through a block, in one tile that gathers from the block's arrays, taken here by the CPU."""

import jax
import numpy as np
import pytest

from tests.forecasts import as_seas5, made_by, members, record
from tests.weather import assert_same_result, saved
from vectri_jax.cluster import hardware
from vectri_jax.config.keys import EnsembleKeys
from vectri_jax.engine.means import Stretch, period_means
from vectri_jax.ensemble.noise import Noise, draw
from vectri_jax.ensemble.randomness import folded, named_key
from vectri_jax.forecast.correction import NODES, corrected


@pytest.mark.slow
def test_a_forecast_in_one_tile_is_that_in_small_tiles(monkeypatch):
    saved(record(4), "observed.nc")
    centre = saved(as_seas5(members("2005-01-01", 140, rows=3, columns=3, spacing=1, south=4.5, west=-1.5)), "c.nc")
    keys = {"forecast": {"path": centre, "combine": "crossed"}, "ensemble": {"name": "perturbed", "size": 2}}
    keys |= {"output": {"frequency": "week"}, "products": {"names": ["mean", "season"]}}
    expected, tile_spec = made_by("forecast", **keys), hardware.tile_spec
    monkeypatch.setattr(hardware, "tile_spec", lambda config: tile_spec(config)._replace(size=0))
    found = made_by("forecast", **keys)
    assert_same_result(found, expected)
    np.testing.assert_array_equal(found.season_peak, expected.season_peak)


def test_means_are_those_of_float64_however_the_days_are_cut():
    daily, lengths = np.random.default_rng(0).uniform(0.9, 1, (1, 400, 50)).astype(np.float32), np.array([1, 365, 34])
    expected = np.add.reduceat(daily, [0, 1, 366], 1, float) / lengths[:, None]

    def in_calls_of(count):
        running, means = np.zeros((2, 1, 50), np.float32), []
        for days in (range(400)[first : first + count] for first in range(0, 400, count)):
            positions, ends, periods = Stretch.of(lengths, days, 128)
            rows = np.pad(daily[:, days], [(0, 0), (0, 128 - len(days)), (0, 0)], constant_values=np.nan)
            running, found = period_means(running, rows, positions, ends)
            means.append(np.asarray(found)[:, : len(periods)])
        return np.concatenate(means, 1)

    np.testing.assert_allclose(in_calls_of(128), expected, rtol=1.5e-7)
    np.testing.assert_array_equal(in_calls_of(61), in_calls_of(128))


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-6), (np.float64, 1e-12)])
def test_a_seed_gives_the_noise_of_release_0_2_0(dtype, tolerance):
    keys, lanes = EnsembleKeys(daily_noise=True, rate_noise=0.2), np.arange(48)
    values = np.asarray(Noise(keys, 7, lanes % 4, folded(named_key(), lanes // 4))(range(-20, 108), dtype))
    jitter = [0.9813859874432074, 0.9250512287967882, 0.2421333358793094]
    factors = [1.0312695851623122, 1.0696405752211768, 1.1018069877446577, 1.2043376476155192]
    np.testing.assert_allclose(values[:, 100, 5], jitter + factors, rtol=tolerance)
    assert values.dtype == dtype


def test_programs_with_random_keys_hold_no_float64():
    keys, floats = np.zeros((7, 4), np.uint64), np.zeros((4, 4), np.float32)
    names = [f"{name}_{table}" for name in ("temperature", "rain") for table in ("quantile", "shift")]
    tables = dict.fromkeys(names, np.zeros((1, len(NODES), 4), np.float32))
    with jax.enable_x64(True):
        noise = draw.lower(0.1, 10.0, keys, floats[0], floats, np.zeros(2, np.int32))
        mapping = corrected.lower("quantile", tables, [floats[None]] * 2, np.int32(0), keys[0])
    for program in (noise.as_text(), mapping.as_text()):
        assert "ui64" in program
        assert "f64" not in program


def test_quantile_mapping_is_linear_between_nodes_and_constant_beyond():
    random = np.random.default_rng(0)
    nodes, shifts = np.sort(random.uniform(1, 30, (2, len(NODES), 3)), 1), random.random((2, len(NODES), 3))
    nodes[:, 5] = nodes[:, 4]
    tables = {"temperature_quantile": nodes, "temperature_shift": shifts, "rain_quantile": nodes, "rain_shift": shifts}
    values = random.uniform(0.2, 35, (70, 2, 3))  # the last lead takes the days that are left
    with jax.enable_x64(True):
        found = np.array(corrected("quantile", tables, [values] * 2, np.int32(0), np.zeros(3, np.uint64)))
    for lead, days in enumerate((slice(30), slice(30, None))):
        own = values[days, :, 1]
        expected = own + np.interp(own, nodes[lead, :, 1], shifts[lead, :, 1])
        np.testing.assert_allclose(found[:, days, :, 1], [expected] * 2, rtol=1e-12)
