"""Species' own habitats, the soil, several species in one run, and the females that rest indoors."""

from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import vectri_jax as vj
from tests.weather import NO_SPINUP, assert_same_result, error_of_peak, grid, saved, seasons, sites
from vectri_jax.model import larvae, ponds

WEATHER = seasons(730, 2)
DRY = slice(365 + 270, 730)  # 70 days after the last rain, and on
HABITATS = {"breeding_scheme": "habitats"}


def run(params, population=100, **keys):
    return vj.integrate(params, *WEATHER, population, kernel="reference", **keys)[1]


def test_the_breeding_area_is_that_of_vectri_1_11():
    params = vj.preset("v1_4", species="funestus").replace(permanent_water=0.02, **HABITATS)
    assert ponds.breeding_area(0.1, 180.0, params) == pytest.approx(0.05 + 0.7 * 0.02 + 0.1 * np.log(10) / 200)


def test_stephensi_sustains_a_town_and_funestus_a_dry_season_beside_water():
    assert (365 * run(vj.preset(species="stephensi"), 2000)["eir"][365:].mean(0) > 1).all()
    dry = {
        name: 365 * run(vj.preset(species=name).replace(permanent_water=1e-4, **HABITATS))["eir"][DRY].mean(0)
        for name in ("gambiae", "funestus")
    }
    assert (dry["funestus"] > np.maximum(10, 10 * dry["gambiae"])).all()


def test_a_preference_for_people_enters_any_meal_once():
    plain, fussy = (vj.preset().replace(human_preference=each) for each in (1, 0.25))
    before, after = (vj.step(each, vj.cold_start(each), vj.Weather(25, 5, 100)) for each in (plain, fussy))
    assert after[1]["eir"] == pytest.approx(float(before[1]["eir"]) / 4)
    np.testing.assert_array_equal(after[0].adults, before[0].adults)


def test_sacharovis_larvae_have_their_own_range():
    found = larvae.heat_survival(np.array([15.4, 15.5, 34.9, 35]), vj.preset("v1_4", species="sacharovi"))
    np.testing.assert_allclose(found, [0, 0.85, 0.85, 0])


@pytest.mark.parametrize("name", ["v1_4", "lmm2010"])
@pytest.mark.slow
def test_two_parts_of_one_species_are_the_single_run(name):
    keys = {"drivers": {"nets": 0.3, "sterile_males": 0.5}}
    keys["variables"] = ["eir", "cspr", "PR", "vector", "larvae", "wpond", "R0", "indoor_resting"]
    whole, parts = run(vj.preset(name), **keys), run(vj.preset(name).replace(mixture="[gambiae:3,gambiae:1]"), **keys)
    for variable in whole:
        assert error_of_peak(parts[variable], whole[variable]) < 1e-4, variable


@pytest.mark.slow
def test_species_bite_the_same_people_and_restart_together():
    keys = {"model": HABITATS | {"mixture": ["gambiae", "funestus"]}, "surface": {"permanent_water": 1e-4}}
    keys |= {"spinup": {"years": 1}, "output": {"variables": ["eir", "PR", "eir_gambiae", "eir_funestus"]}}
    weather = saved(sites(400))
    whole = vj.simulate(weather, 100, **keys)
    assert error_of_peak(whole.eir_gambiae + whole.eir_funestus, whole.eir) < 1e-6
    share = (whole.eir_funestus / whole.eir).mean("site")
    assert share[150] < share[350] > 0.9
    vj.simulate(weather, 100, **keys, period={"end": "2002-01-10"}, state={"save": "state.nc"})
    rest = vj.simulate(weather, 100, **keys, state={"load": "state.nc"})
    assert_same_result(rest, whole.sel(time=rest.time))
    with pytest.raises(vj.InputError, match=r"saved with model\.mixture"):
        vj.simulate(weather, 100, state={"load": "state.nc"})


@pytest.mark.slow
def test_the_kernels_agree_on_a_mixture():
    params = vj.preset().replace(**HABITATS, mixture="[gambiae,funestus]", permanent_water=1e-4)
    tuned = vj.integrate(params, *WEATHER, 100, variables=["eir"])[1]
    assert error_of_peak(tuned["eir"], run(params, variables=["eir"])["eir"]) < 2e-3


@pytest.mark.slow
def test_a_mixture_with_ages_has_a_gradient():
    params = vj.preset("clinical").replace(mixture={"gambiae": 2, "stephensi": 1})

    def episodes(params):
        return vj.integrate(params, *(each[:90] for each in WEATHER), 500, kernel="reference")[1]["clinical"].sum()

    assert jax.jvp(lambda water: episodes(params.replace(urban_water=water)), (1e-4,), (1.0,))[1] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("model.mixture=[gambiae,funestis]", "Did you mean funestus"),
        ("model.mixture=[gambiae:0,funestus]", "weight above 0"),
        ("model.mixture=[funestus]", "use species=funestus"),
        ("model.mixture=[gambiae,funestus] species=arabiensis", "mixture alone"),
        ("species=[gambiae,funestus]", "model.mixture="),
        ("output.variables=[eir_funestus]", "needs a model.mixture with funestus"),
    ],
)
def test_a_bad_mixture_is_explained(command, keys, message):
    assert message in command.refuses("run", *keys.split())


@pytest.mark.slow
def test_spraying_empties_the_houses_more_than_the_air():
    keys = {"variables": ["vector", "indoor_resting"]}
    none, sprayed = (run(vj.preset(), drivers={"spraying": each}, **keys) for each in (0, 1))
    on_people = 1 - np.exp(-2)
    assert 0.4 * on_people * 0.9 < (none["indoor_resting"] / none["vector"])[100:200].mean() < on_people * 0.9
    left = {name: sprayed[name].mean() / none[name].mean() for name in none}
    # Of 0.9 who would come indoors, 40 % enter and 14 % of those live; the others that fed had no people or no house.
    alive = on_people * 0.9 * 0.4 * 0.14
    assert left["indoor_resting"] < left["vector"] * alive / (alive + 1 - 0.9 * on_people) / (0.9 * on_people)


def test_soil_sets_the_infiltration_in_any_units():
    keys = {"spinup": NO_SPINUP, "output": {"variables": ["eir", "PR", "wpond"]}}
    expected = vj.simulate(sites(), 100, params={"pond_loss": [55.0, 705, 350]}, **keys)
    Path("soil.csv").write_text("site,Clay (%),Silt (%),Sand (%)\nNyeri,20,50,30\nKisumu,100,0,0\nGarissa,0,0,100\n")
    found = vj.simulate(sites(), 100, surface={"soil": "soil.csv"}, **keys)
    assert_same_result(found, expected)
    for texture, share in (("clay", 200), ("silt", 500), ("sand", 300)):
        (xr.zeros_like(grid().rain[0], float) + share).drop_vars("time").drop_attrs().rename("mean").to_netcdf(
            f"{texture}.nc"
        )
    found = vj.simulate(grid(), 100, surface={"soil": "{texture}.nc"}, **keys)
    assert_same_result(found, vj.simulate(grid(), 100, params={"pond_loss": 350}, **keys))
    with pytest.raises(vj.InputError, match="no variable that is known as clay"):
        vj.simulate(grid(), 100, surface={"soil": "clay.nc"}, **keys)


@pytest.mark.slow
def test_classic_takes_a_vector_and_its_habitats(command):
    saved(grid().assign(population=(("lat", "lon"), np.full((3, 4), 500.0), {"units": "km-2"})))
    command.succeeds("classic", "-c", "weather.nc", "-x", "1", "-v", "wurbn_ratio=0.05")
    keys = {"species": "funestus", "model": {"name": "v1_4", **HABITATS}, "params": {"urban_water_use": 0.05}}
    found, expected = xr.load_dataset("vectri.nc"), vj.simulate("weather.nc", spinup=NO_SPINUP, **keys)
    assert error_of_peak(found.eir, expected.eir) < 1e-5
    assert (found.wperm_ratio, "wpond_CN" in found.attrs) == (0.7, False)
