"""Writes `<version>.zip`: one tiny file of each format that a release stores, and a list of its public names.

Run it once for each release, with that release installed: `python tests/released/write.py`. All its inputs are made up.
"""

import contextlib
import inspect
import json
import runpy
import shlex
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import vectri_jax as vj
from vectri_jax.cli.main import main
from vectri_jax.commands import NAMES, function_of
from vectri_jax.config.files import CONF_DIR, group_options
from vectri_jax.config.parsing import all_key_names

INPUTS = "forcing.path=weather.nc surface.population=100 spinup.years=1"
TWO, MONTHLY = "output.variables=[eir,PR]", "output.frequency=month"
NETS = "interventions.nets.coverage=0.6 interventions.nets.campaigns=[2001-03-01] interventions.treatment.coverage=0.4"
AGES, MIXTURE = "model=clinical interventions.vaccine.coverage=0.7", "model.mixture=[gambiae,funestus]"
FIT = "observations.path=bites.csv calibration.starts=1 calibration.draws=20"
COMMAND_LINES = f"""
prepare weather.nc period.end=2001-03-31 output.path=forcing.zarr
run {INPUTS} {TWO} {MONTHLY} output.path=result.zarr
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 output.path=result.nc state.save=restart.nc
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 {NETS} output.path=nets.nc state.save=nets_restart.zarr
run {INPUTS} {TWO} {MONTHLY} period.end=2002-12-31 {NETS} output.path=nets_unbroken.nc
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 model=lmm2010 output.path=lmm.nc state.save=lmm_restart.nc
run {INPUTS} {TWO} {MONTHLY} period.end=2002-12-31 model=lmm2010 output.path=lmm_unbroken.nc
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 ensemble=stochastic ensemble.size=3 output.path=members.nc
run {TWO} {MONTHLY} region.bbox=[0,10,9,19] cluster.tasks=2 engine.block_size=48 output.path=unfinished.zarr
forecast {INPUTS} {TWO} {MONTHLY} forecast.days=59 output.path=forecast.nc
forecast {INPUTS} {TWO} {MONTHLY} forecast.path=centre_2006.nc correction.method=mean correction.hindcasts=centre_200[2-5].nc correction.save=correction.nc output.path=corrected.nc
hindcast {INPUTS} {TWO} hindcast.months=[1] forecast.days=59 output.path=hindcast.nc
verify hindcast.nc observations.path=result.zarr verification.resamples=100 output.path=verification.nc
calibrate {INPUTS} period.end=2002-12-31 model=asare2016 {FIT} calibration.parameters=[breeding_share] calibration.maps=[adult_survival] output.path=calibration
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 model=asare2016 params_file=calibration/parameters.yaml output.path=calibrated.nc
sensitivity {INPUTS} period.end=2001-12-31 output.path=sensitivity
compare {INPUTS} period.end=2001-12-31 interventions=nets ensemble.size=3 output.path=comparison
anomaly observations.path=cases.csv fit.models=[soil_water] fit.evaluations=4000 fit.held_out_years=1 output.path=anomaly
village grid.rings=[16,2] period.start=2001-07-12 period.end=2001-08-10 output.path=village
village task=bridge load=village bridge.draws=64 output.path=village_bridge
validate output.path=validation
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 {AGES} output.path=ages.nc state.save=ages_restart.nc
run {INPUTS} {TWO} {MONTHLY} period.end=2002-12-31 {AGES} output.path=ages_unbroken.nc
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 {MIXTURE} output.path=mixture.nc state.save=mixture_restart.zarr
run {INPUTS} {TWO} {MONTHLY} period.end=2002-12-31 {MIXTURE} output.path=mixture_unbroken.nc
calibrate calibration=anchor {INPUTS} period.end=2001-12-31 observations.path=known.csv output.path=anchoring
run {INPUTS} {TWO} {MONTHLY} period.end=2001-12-31 params_file=anchoring/parameters.yaml output.path=anchored.nc
compare {INPUTS} period.end=2001-12-31 ensemble.size=2 params.temperature_offset=2 baseline.params.temperature_offset=0 output.path=climates
allocate {INPUTS} period.end=2001-12-31 districts.path=districts.geojson ensemble.size=2 budget.total=200000 budget.costs.nets=4 output.path=allocation
outlook observations.path=districts.csv backtest.origins=2 output.path=outlook
"""  # noqa: E501


def weather(days, seed, start="2001-01-01"):
    random, day = np.random.default_rng(seed), np.arange(days)[:, None, None]
    temperature = 26 + 3 * np.sin(day / 58) + random.normal(0, 1.5, (days, 1, 2))
    rain = ((day % 365 < 200) & (random.random((days, 1, 2)) < 0.5)) * random.gamma(1, 12, (days, 1, 2))
    dims, coords = (
        ("time", "lat", "lon"),
        {"time": pd.date_range(start, periods=days), "lat": [5.25], "lon": [0.25, 0.75]},
    )
    fields = {"temperature": (temperature, "degC"), "rain": (rain, "mm/day")}
    return xr.Dataset(
        {name: (dims, values.astype(np.float32), {"units": units}) for name, (values, units) in fields.items()}, coords
    )


def write_inputs():
    weather(1826, 0).to_netcdf("weather.nc")
    for year in range(2002, 2007):
        members = xr.concat([weather(59, 10 * year + each, f"{year}-01-01") for each in range(3)], "number")
        members.assign_coords(number=range(3)).to_netcdf(f"centre_{year}.nc")
    random = np.random.default_rng(1)
    months = pd.period_range("2001-01", periods=60, freq="M").astype(str)
    season = 1 + 0.8 * np.sin(np.arange(60) * np.pi / 6)
    bites = [
        {
            "lat": 5.25,
            "lon": lon,
            "time": month,
            "variable": "hbr",
            "value": round(9 * size * random.lognormal(0, 0.2), 2),
        }
        for lon in (0.25, 0.75)
        for month, size in zip(months[:24], season, strict=False)
    ]
    pd.DataFrame(bites).to_csv("bites.csv", index=False)
    rain = 80 * season * random.gamma(6, 1 / 6, 60)
    cases = (500 + 3 * np.roll(rain, 1) + random.normal(0, 30, 60)).round()
    table = pd.DataFrame({"month": months, "cases": cases, "rain_mm": rain, "tmin_c": random.normal(18, 1, 60)})
    table.round(1).to_csv("cases.csv", index=False)
    known = {"lat": 5.25, "lon": [0.25, 0.75], "time": 2001, "prevalence": [0.3, 0.5]}
    pd.DataFrame(known).to_csv("known.csv", index=False)
    corners = {
        name: [[x, 5], [x + 0.5, 5], [x + 0.5, 5.5], [x, 5.5], [x, 5]] for name, x in (("West", 0), ("East", 0.5))
    }
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for name, ring in corners.items()
    ]
    Path("districts.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    demo = runpy.run_path(str(Path(__file__).parents[2] / "docs/demo.py"))
    demo["made_up_cases"](3, 44).to_csv("districts.csv", index=False)


def public_names():
    def arguments(function):
        return [[name, each.kind.name] for name, each in inspect.signature(function).parameters.items()]

    functions = {name: own for name in vj.__all__ if inspect.isfunction(own := getattr(vj, name))}
    groups = {"interventions", *(path.name for path in CONF_DIR.iterdir())}
    return {
        "names": vj.__all__,
        "arguments": {name: arguments(function) for name, function in functions.items()},
        "keys": {name: all_key_names(function_of(name.replace("classic", "run")).command.keys) for name in NAMES},
        "options": sorted(f"{group}/{option}.yaml" for group in groups for option in group_options(group)),
    }


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name(f"{vj.__version__}.zip")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        Path("public.json").write_text(json.dumps(public_names(), indent=1))
        for line in COMMAND_LINES.strip().splitlines():
            assert main(shlex.split(line)) == 0, line
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(Path().rglob("*")):
                archive.write(path)
