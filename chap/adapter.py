"""CHAP's `train` and `predict`, as calls of `vectri-jax outlook`."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml

from vectri_jax.cli.main import main
from vectri_jax.inputs.tables.columns import plain
from vectri_jax.inputs.tables.periods import span_of
from vectri_jax.outlook.fitting import MOST_LEADS

COLUMNS = ["time_period", "location", "disease_cases", "rainfall", "mean_temperature", "population"]


def read(path: str | Path) -> pd.DataFrame:
    text = {"location": str, "time_period": str}
    return pd.read_csv(path, dtype=text, keep_default_na=False, na_values="")


def outlook(config: str, table: pd.DataFrame, output: str | Path, *keys: str) -> None:
    options = (yaml.safe_load(Path(config).read_text("utf-8")) or {}).get("user_option_values") or {}
    with tempfile.TemporaryDirectory() as folder:
        table.filter(COLUMNS).to_csv(cases := Path(folder, "cases.csv"), index=False)
        own = [f"observations.path={cases}", f"outlook.mechanism={options.get('mechanism', True)}"]
        where = [f"output.path={output}", "output.overwrite=true"]
        if status := main(["outlook", "backtest.origins=0", *own, *where, *keys]):
            sys.exit(status)


def train(config: str, model: str, train_data: str) -> None:
    outlook(config, read(train_data), model)


def samples_of(config: str, past: pd.DataFrame, future: pd.DataFrame, *keys: str) -> pd.DataFrame:
    """With CHAP's own spelling of periods and places."""
    last = past.time_period[past.disease_cases.notna()].max()
    step = "month" if len(last) == len("2024-01") and last[5:].isdigit() else "week"
    # An outlook starts after the last report, unless the periods without one would put the future out of its reach.
    coming = sorted({*past.time_period[past.time_period > last], *future.time_period})
    if len(coming) > MOST_LEADS[step]:
        coming = coming[-max(MOST_LEADS[step], future.time_period.nunique()) :]
        is_date = len(coming[0]) == len("2024-01-01") and coming[0].count("-") == 2
        first = pd.Timestamp(coming[0]) if is_date else pd.Timestamp(span_of(coming[0], "monday")[0], unit="D")
        keys += (f"forecast.start={first.date()}",)
    with tempfile.TemporaryDirectory() as folder:
        outlook(config, past, folder, f"forecast.{step}s={len(coming)}", *keys)
        samples = read(Path(folder, "samples.csv"))
    samples["location"] = samples.location.map(plain).map({plain(name): name for name in past.location.unique()})
    samples["time_period"] = samples.time_period.map(dict(zip(samples.time_period.unique(), coming, strict=True)))
    return samples


def predict(config: str, model: str, historic_data: str, future_data: str, out_file: str) -> None:
    past, future = read(historic_data), read(future_data)
    parts = [samples_of(config, past, future, f"outlook.load={model}")]
    # An outlook passes over a place that is the sum of others, such as the country, and CHAP wants that too.
    while len(past := past[~past.location.isin(parts[-1].location)]):
        parts.append(samples_of(config, past, future))
    if unknown := set(future.location).difference(*(part.location for part in parts)):
        sys.exit(f"error: {min(unknown)} has no row in the history, so it cannot be forecast. Give it some.")
    future[["time_period", "location"]].merge(pd.concat(parts)).to_csv(out_file, index=False)


if __name__ == "__main__":
    if sys.argv[1] == "train":
        train(*sys.argv[2:])
    else:
        predict(*sys.argv[2:])
