from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.weather import shown_as_percent
from vectri_jax.errors import InputWarning
from vectri_jax.inputs.calendars import STANDARD, Timeline
from vectri_jax.inputs.log import Log
from vectri_jax.village import traps
from vectri_jax.village.soil_fit import read_readings

SOIL = ("village", "task=soil", "forcing.path=weather.csv", "observations.path=probes.csv")


def test_the_moon_is_new_and_full_at_known_eclipses():
    solar, lunar = (
        np.array(["2006-03-29T10", "2024-04-08T18"], "M8[h]"),
        np.array(["2007-03-03T23", "2018-07-27T20"], "M8[h]"),
    )
    assert traps.lit_share(solar.astype(float) / 24).max() < 0.01
    assert traps.lit_share(lunar.astype(float) / 24).min() > 0.99


def test_catches_become_densities_by_equation_21(command):
    Path("catches.csv").write_text("Date;Trap;Catch\n03/03/2007;=a;10\n28/03/2006;b;10\n29/03/2006;b;\n")
    command.succeeds("village", "task=traps", "observations.path=catches.csv", "observations.bulb=4")
    table = pd.read_csv("village_traps/traps.csv")
    np.testing.assert_allclose(table.density_per_m2, [0.7 * 10 / (np.pi * 4), 10 / (np.pi * 12**2), np.nan], rtol=0.005)
    assert (table.date[0], table.trap[0]) == ("2007-03-03", "'=a")
    Path("catches.csv").write_text("date,catch\n2007-03-03,-2\n")
    assert "row 2: catch is '-2'" in command.refuses("village", "task=traps", "observations.path=catches.csv")


def test_a_column_that_is_not_used_is_named():
    Path("catches.csv").write_text("date,catch,nights\n2007-03-03,10,3\n")
    with pytest.warns(InputWarning, match="not used: nights"):
        traps.read_and_correct("catches.csv", 4, "auto", Log())


@pytest.mark.parametrize("heading", ["moisture", "moisture (%)"])
def test_a_workbooks_moisture_is_what_it_shows(heading):
    table = pd.DataFrame({"time": pd.date_range("1970-01-01", periods=20), "depth_cm": 10, heading: 0.125})
    readings = read_readings(shown_as_percent(table, heading), Timeline(range(20), STANDARD), "auto", Log())
    assert readings.moisture.tolist() == [0.125] * 20


@pytest.fixture
def example():
    return pytest.importorskip("tests.examples.village")


def test_the_soil_fit_recovers_known_parameters(command, example):
    example.write_probes(example.write_weather(slice(40, 80)), noise=0.001)
    command.succeeds(*SOIL)
    fitted = yaml.safe_load(Path("village_soil/soil.yaml").read_text())["soil"]
    assert fitted == pytest.approx(example.TRUE_SOIL, rel=0.05)
    moisture = pd.read_csv("village_soil/moisture.csv")
    assert (
        (moisture.fitted - moisture.observed).std() < 0.0011 < 0.01 < (moisture.start - moisture.observed).abs().mean()
    )
    assert (
        f"exponent: {fitted['exponent']}"
        in command.succeeds("village", "--config", "village_soil/soil.yaml", "--cfg").out
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("time,depth,moisture\n2001-07-12,10,0.1", "depth has no unit"),
        ("time,depth_m,moisture\n2001-07-12,10,0.1", "Give a depth within the soil's 2.4 m"),
        ("time,depth_cm,moisture\n2001-07-12,10,12", "head the column 'moisture (%)'"),
        ("time,depth_cm,moisture (%)\n2001-07-12,10,12", "has 1 readings within the weather's"),
        ("site,time,depth_cm,value\na,2001-07-12,10,0.1\nb,2001-07-12,10,0.1", "Fit one site at a time"),
    ],
)
def test_bad_probes(command, example, table, words):
    example.write_weather()
    Path("probes.csv").write_text(table + "\n")
    assert words in command.refuses(*SOIL)
