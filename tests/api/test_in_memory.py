"""Datasets and data frames in place of paths give what their files give."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vectri_jax as vj
from tests.forecasts import as_seas5, forecast_weather, members, record
from tests.weather import NO_SPINUP, assert_same_weather, grid, read, saved, sites
from vectri_jax.cluster.worker import for_workers
from vectri_jax.config.calibration import CalibrateConfig
from vectri_jax.config.composing import merged
from vectri_jax.config.parsing import config_as_dict, parse_config
from vectri_jax.inputs.log import Log
from vectri_jax.inputs.tables.cases import read_cases

GRID, SITES = grid(30, 2, 2), sites(30, ["Garissa", "NA"])
TABLE = SITES.to_dataframe().rename(columns={"temperature": "Tmean (°C)", "rain": "Rain (mm)"})
PLACES = pd.DataFrame({"lat": [5.25, 5.75], "lon": [-0.75, -0.25], "population": [1.125, 80]}, ["Garissa", "NA"])


@pytest.mark.parametrize(
    "table", [TABLE, TABLE.reset_index(), TABLE.reset_index("site").rename_axis(None), TABLE.convert_dtypes()]
)
def test_weather_and_sites_as_data_frames(table):
    found = read(table, {"sites_path": PLACES})
    assert_same_weather(found, SITES)
    assert (found.lat.values.tolist(), found.population.values.tolist()) == ([5.25, 5.75], [1.125, 80])


def test_a_data_frame_is_checked_as_a_file_is():
    table = TABLE.reset_index()
    table.loc[7, "Rain (mm)"] = -3
    with pytest.raises(vj.InputError, match=r"<DataFrame of 60 rows, sha256 \w+>, row 7: Rain \(mm\) is negative"):
        vj.inspect(table)
    table.loc[7, "Rain (mm)"] = np.nan
    with pytest.raises(vj.InputError, match=r"gap .* at site NA: 2001-01-04"):
        read(table)


def test_rain_and_maps_as_arrays():
    people = xr.Dataset({"population": (GRID.rain[0] + 10).drop_vars("time").drop_attrs().assign_attrs(units="km-2")})
    found = read(GRID[["temperature"]], {"rain_path": GRID.rain.rename(None).chunk()}, surface={"population": people})
    assert_same_weather(found, GRID)
    np.testing.assert_allclose(found.population, people.population)


def test_a_series_is_matched_by_its_names_or_else_by_position():
    for population in (pd.Series({"NA": 80, "Garissa": 20}), pd.Series([20, 80])):
        assert read(SITES, surface={"population": population}).population.values.tolist() == [20, 80]


def test_numbers_as_labels_are_matched_if_their_axes_are_named_as_the_weathers():
    numbered, population = SITES.assign_coords(site=[7, 12]), pd.Series({12: 80, 7: 20}).rename_axis("site")
    assert read(numbered, surface={"population": population}).population.values.tolist() == [20, 80]
    people = GRID.rain[0].copy(data=[[10, 20], [30, 40]])
    found = read(GRID, surface={"population": people.to_pandas()[::-1]})
    np.testing.assert_array_equal(found.population, people)


def test_a_plain_array_for_a_table_in_another_order_is_refused():
    with pytest.raises(vj.InputError, match="order of their names, which begins Garissa, NA"):
        read(TABLE[::-1], surface={"population": [20, 80]})
    named = pd.Series([20, 80], pd.Index(["NA", "Garissa"], name="site"))
    assert read(TABLE[::-1], surface={"population": named}).population.values.tolist() == [80, 20]


def test_a_masked_value_is_missing():
    found = read(GRID, surface={"population": np.ma.masked_equal([[999, 20], [30, 40]], 999)})
    assert not found.population[0, 0] > 0


def test_maps_of_the_surface_win_over_whole_parameters():
    soil = pd.DataFrame({"site": SITES.site, "clay": 0.2, "silt": 0.3, "sand": 0.5})
    keys = {"spinup": NO_SPINUP, "surface": {"soil": soil, "permanent_water": 1e-3}}
    found, expected = (vj.simulate(SITES, 50, params=params, **keys) for params in (vj.preset(), None))
    np.testing.assert_array_equal(found.vector, expected.vector)
    with pytest.warns(vj.InputWarning, match="permanent water in .* is not used"):
        vj.simulate(SITES.assign(permanent_water=("site", [0.1, 0.2])), 50, params=vj.preset(), spinup=NO_SPINUP)


def test_a_callers_open_file_stays_usable_and_unchanged():
    with xr.open_dataset(saved(GRID), decode_cf=False) as opened:
        assert vj.inspect(opened).mean_rain == pytest.approx(float(GRID.rain.mean()))
        assert opened.time.dtype.kind == "i"
        np.testing.assert_array_equal(opened.rain, GRID.rain)


def test_the_record_has_a_hash_of_the_content():
    def recorded(weather, population=1):
        keys = config_as_dict(parse_config({"forcing": {"path": weather}, "surface": {"population": population}}))
        return json.dumps(keys)

    assert recorded(GRID) == recorded(GRID.copy(deep=True).chunk())
    assert recorded(TABLE) == recorded(TABLE.copy())
    moved, relabelled = GRID.assign_coords(lat=GRID.lat + 1), GRID.assign(rain=GRID.rain.assign_attrs(units="m"))
    different = [GRID, GRID.roll(time=1), moved, relabelled, TABLE, TABLE * 2, TABLE.rename(index={"NA": "Nyeri"})]
    assert len(set(map(recorded, different))) == len(different)
    assert recorded(GRID, GRID.rain[0]) != recorded(GRID, moved.rain[0])


def test_workers_get_the_data_and_a_scenario_replaces_it():
    keys = merged({"forcing": {"path": GRID.assign(tp=GRID.rain)}}, {"forcing": {"path": GRID}})
    sent = pickle.loads(pickle.dumps(for_workers(parse_config(keys))))
    xr.testing.assert_identical(sent.forcing.path.value, GRID)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"output": {"path": GRID}}, "Give a path"),
        ({"forcing": GRID}, r'is a section.*forcing=\{"path": '),
        ({"surface": {"pond_fraction": GRID.rain.values}}, "pond_fraction=<ndarray> .* as a DataArray"),
    ],
)
def test_data_in_the_wrong_place(keys, message):
    with pytest.raises(vj.InputError, match=message):
        vj.run(**keys)


def test_a_forecast_as_a_dataset():
    expected = members("2002-01-01", 10)
    found = forecast_weather(as_seas5(expected), forcing={"path": record(1)})
    np.testing.assert_allclose(found.rain, expected.rain.transpose("number", ...), atol=2e-3)


def test_coverage_and_a_parameter_by_site_equal_their_files():
    coverage = pd.DataFrame({"site": ["NA", "Garissa"], "coverage": [0.8, 0.125]})
    flushing = pd.DataFrame({"site": ["NA", "Garissa"], "flush_min": [0.2, 0.6]})
    coverage.to_csv("nets.csv", index=False), flushing.to_csv("flush.csv", index=False)
    found, expected = (
        vj.simulate(
            weather, 50, spinup=NO_SPINUP, params={"flush_min": flush}, interventions={"nets": {"coverage": nets}}
        )
        for weather, nets, flush in ((TABLE, coverage, flushing), (SITES, "nets.csv", "flush.csv"))
    )
    np.testing.assert_allclose(found.vector, expected.vector, rtol=1e-5)


@pytest.mark.parametrize(
    "months", [pd.period_range("2001-01", "2001-03", freq="M"), pd.date_range("2001", "2001-03", freq="MS")]
)
def test_cases_as_a_data_frame_with_an_index_of_months(months):
    Path("cases.csv").write_text("site,date,cases\nNA,2001-01,120\nNA,2001-02,1300\nNA,2001-03,0\n")
    frame = pd.DataFrame({"site": "NA", "cases": [120, 1300, 0]}, months)
    found, expected = (
        read_cases(parse_config({"observations": {"path": path}}, CalibrateConfig).observations, Log()).rows
        for path in (frame, "cases.csv")
    )
    assert found.cases.tolist() == [120, 1300, 0]
    pd.testing.assert_frame_equal(
        found.drop(columns=["file", "row"], errors="ignore"), expected.drop(columns=["file", "row"], errors="ignore")
    )


@pytest.mark.filterwarnings("ignore:There is no data for Island")
def test_a_result_and_its_boundaries_and_people_in_memory():
    places = pytest.importorskip("tests.report.places")
    boundaries = places.geopandas.read_file(places.write_districts(id=places.UIDS))
    people = xr.DataArray(places.PEOPLE, {"lat": 5.125 + np.arange(4) / 4, "lon": -0.875 + np.arange(4) / 4})
    people.attrs["units"] = "people"
    result = vj.simulate(GRID, 50, spinup=NO_SPINUP, output={"variables": ["vector", "eir", "rain"]})
    in_files = {"districts": {"path": "districts.geojson"}, "surface": {"population": places.write_people()}}
    in_memory = {"districts": {"path": boundaries.set_index("name")}, "surface": {"population": people}}
    expected = vj.aggregate(saved(result, "result.nc"), output={"path": "files.csv"}, **in_files).table
    pd.testing.assert_frame_equal(vj.aggregate(result, **in_memory).table, expected)
    vj.aggregate(result, output={"path": "values.json", "frequency": "day"}, **in_memory)
    sent = json.loads(Path("values.json").read_text())["dataValues"]
    assert {each["orgUnit"] for each in sent} == set(places.UIDS)
    assert vj.report(result, **in_memory).figures
    with pytest.raises(vj.InputError, match="times are not consecutive"):
        vj.aggregate(result.isel(time=[0, 1, 5]), output={"path": "some.csv"}, **in_memory)
    with pytest.raises(vj.InputError, match="no shapes"):
        vj.aggregate(result, districts={"path": pd.DataFrame(boundaries[["name"]])}, output={"path": "none.csv"})
