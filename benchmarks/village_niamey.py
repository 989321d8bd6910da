"""The synthetic village under Niamey's rain of 1968 and 1969: the figures of docs/village.md.

python benchmarks/village_niamey.py daily_niger_raw.csv gsod_2015_2024.csv FOLDER

Results that are already in the folder are used again.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

import vectri_jax as vj
from vectri_jax.village.season import feeding_interval

SEEDS = range(3)
PEOPLE, NEAR = 1000, 100  # in the synthetic village; metres from a house, within which pools get larvicide
VARIANTS: dict[str, Any] = {
    "bomblies2008": "bomblies2008",
    "water_range_100": {"water_range": 100},
    "water_range_0": {"water_range": 0},
    "flight_speed_15": {"flight_speed": 15},
}


def village(folder: Path, **keys: Any) -> Path:
    if not folder.exists():
        vj.village(output={"path": folder}, **keys)
    return folder


def year_of(daily: xr.Dataset) -> dict[str, float]:
    return {
        "emerged": daily.emerged.sum().item(),
        "days_a_meal": feeding_interval(daily, PEOPLE),
        "bites": daily.hbr.sum().item(),
        "sporozoite_%": 100 * (daily.eir.sum() / daily.hbr.sum()).item(),
        "eir": daily.eir.sum().item(),
        "lowest_PR_%": 100 * daily.PR.min().item(),
        "last_PR_%": 100 * daily.PR[-1].item(),
    }


def mosquitoes(label: str, water: Path, seeds: range, **keys: Any) -> Path:
    folders = [village(water.with_name(f"{label}_{seed}"), load=water, seed=seed, **keys) for seed in seeds]
    years = [xr.load_dataset(folder / "daily.nc").groupby("time.year") for folder in folders]
    table = pd.DataFrame({"year": year} | year_of(daily) for each in years for year, daily in each)
    print(f"\n{label}\n{table.groupby('year').agg(['min', 'max']).round(2).to_string()}", flush=True)
    return folders[0]


def describe(folder: Path) -> pd.DataFrame:
    daily = xr.load_dataset(folder / "daily.nc")
    houses, pools = (pd.read_csv(folder / f"{name}.csv") for name in ("houses", "pools"))
    print(f"budget error {abs(daily.budget_error[-1]):.1e} mm\n{pools.to_string()}")
    for year, own in daily.groupby("time.year"):
        ponds, adults = (
            np.average(own.time.dt.dayofyear, weights=own[name] - own[name].min())
            for name in ("pond_fraction", "adults")
        )
        print(
            f"{year}: {own.rain.sum():.0f} mm; up to {own.adults.max():,} adults, {adults - ponds:.0f} days after ponds"
        )
    near = houses.lasting_pool_m <= houses.lasting_pool_m.median()
    print(houses.groupby(near)[["lasting_pool_m", "bites_per_person", "indoors"]].agg(["mean", "max"]), flush=True)
    return pools


def regional_eir(bridge: Path, senegal: Path) -> None:
    keys: dict[str, Any] = {"forcing": {"max_gap_days": 18}, "region": {"sites": ["Kolda", "Linguere"]}}
    for scheme, model in (("linear", "tompkins2013"), ("runoff", "asare2016")):
        fitted = yaml.safe_load((bridge / f"params_{scheme}.yaml").read_text())  # as a params_file, it would be refused
        fitted = {name: value for name, value in fitted.items() if isinstance(value, float)}
        for label, own in ((model, {}), (scheme, fitted)):
            eir = vj.simulate(senegal, population=100, model=model, params=own, **keys).eir
            print(label, (365 * eir.mean("time")).to_series().round(1).to_dict(), flush=True)


def main(stations: Path, senegal: Path, folder: Path) -> None:
    warnings.simplefilter("ignore", vj.InputWarning)
    folder.mkdir(exist_ok=True)
    table = pd.read_csv(stations, index_col="date", parse_dates=True).query("Name == 'Niamey_Aero'")
    names = {"tmin": "min temp (C)", "tmax": "max temp (C)", "rain": "rain (mm)"}
    table.loc["1968-05-01":"1969-12-31", list(names)].rename(columns=names).to_csv(folder / "weather.csv")
    water = village(folder / "water", forcing={"path": folder / "weather.csv"})

    first = mosquitoes("default", water, SEEDS)
    pools = describe(first)
    bridge = village(folder / "bridge", task="bridge", load=first)
    print(pd.read_csv(bridge / "scores.csv").T.to_string(), flush=True)
    regional_eir(bridge, senegal)

    mosquitoes("nets", water, SEEDS, control={"nets": 0.5})
    mosquitoes(
        "larvicide", water, SEEDS, control={"larvicide_pools": pools.pool[pools.nearest_house_m <= NEAR].tolist()}
    )
    for label, biology in VARIANTS.items():
        mosquitoes(label, water, SEEDS[:1], biology=biology)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
