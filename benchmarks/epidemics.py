"""The outlook at long leads, by week and in epidemics: `python benchmarks/epidemics.py [outlook] [autoets]`.

It reads the reports in `VECTRI_JAX_SHARED`, as benchmarks/outlook.py does. `autoets` needs the package statsforecast.
To score an earlier release, put its checkout on PYTHONPATH.
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from outlook import SHARED, reports
from scipy.special import ndtri

from vectri_jax.config.outlook import OutlookConfig
from vectri_jax.config.parsing import parse_config
from vectri_jax.inputs.log import Log
from vectri_jax.outlook.fitting import fit
from vectri_jax.outlook.inputs import read_inputs
from vectri_jax.outlook.panel import Panel
from vectri_jax.scoring import crps

SAMPLES = 500
# The first and last origins, as numbers of periods. None of them had a part in the design.
ORIGINS = {
    "kenya": (-25, -2),
    "malawi": (-25, -2),
    "bangladesh": (-25, -2),
    "el_oro": (95, 131),
    "kakuma_weekly": (208, -2),
}
Forecaster = Callable[[list[Panel], int], Iterator[np.ndarray]]  # for each panel, samples as [sample, lead, district]


def outlook(pasts: list[Panel], leads: int) -> Iterator[np.ndarray]:
    """The transmission model is fitted at the first origin, and each later one is an update."""
    first = fit(pasts[0])
    return (first.update(past).forecast(leads, SAMPLES) for past in pasts)


def autoets(pasts: list[Panel], leads: int) -> Iterator[np.ndarray]:
    """Untuned, on log(1 + cases) with gaps interpolated."""
    from statsforecast.models import AutoETS

    normal = ndtri((np.arange(SAMPLES) + 0.5) / SAMPLES)[:, None] / ndtri(0.9)
    for past in pasts:
        logs = pd.DataFrame(np.log1p(past.cases)).interpolate().bfill().fillna(0)
        model = AutoETS(round(past.periods_per_year))
        made = [model.forecast(own.to_numpy(), leads, level=[80]) for _, own in logs.items()]
        drawn = np.stack([each["mean"] + normal * (each["hi-80"] - each["mean"]) for each in made], -1)
        yield np.expm1(drawn.clip(0, 25)).round()


def third_quartiles(panel: Panel) -> np.ndarray:
    """[period, district], of the five years before. Every report counts, so all releases share them."""
    years = [pd.DataFrame(panel.cases).shift(round(back * panel.periods_per_year)) for back in range(1, 6)]
    return np.where(np.isfinite(years).sum(0) >= 2, np.nanquantile(years, 0.75, 0), np.nan)


def scored(series: str, forecaster: Forecaster) -> pd.DataFrame:
    file = SHARED / f"data/surveillance/{series}.csv"
    table = reports(series) if ORIGINS[series][0] < 0 else pd.read_csv(file)
    with Log() as log:
        inputs = read_inputs(parse_config({"observations": {"path": table}}, OutlookConfig), log)
    panel, limits = inputs.panel, third_quartiles(inputs.panel)
    first, last = (end % len(panel.cases) for end in ORIGINS[series])
    origins, parts = range(first, last + 1), []
    made = forecaster([inputs.until(origin) for origin in origins], 6 if panel.step == "month" else 26)
    for origin, samples in zip(origins, made, strict=True):
        for lead, (drawn, came) in enumerate(zip(samples.swapaxes(0, 1), panel.cases[origin + 1 :], strict=False), 1):
            now, (low, high) = panel.cases[origin], np.quantile(drawn, [0.1, 0.9], 0)
            columns = {
                "months": np.ceil(lead * 12 / panel.periods_per_year - 0.01),
                "crps": crps(np.log1p(drawn), np.log1p(came)),
                "held": (low <= came) & (came <= high),
                "after_surge": (lead == 1) & (now > limits[origin]) & (now >= 1.5 * limits[origin]),
                "under": (lead == 1) & (now <= limits[origin]) & np.isfinite(limits[origin + lead]),
                "passed": came > limits[origin + lead],
                "chance": (drawn > limits[origin + lead]).mean(0),
            }
            parts.append(pd.DataFrame(columns)[np.isfinite(came)])
    return pd.concat(parts).assign(series=series)


def summary(rows: pd.DataFrame) -> pd.Series:
    near, far, surge, under = rows[rows.months <= 3], rows[rows.months > 3], rows[rows.after_surge], rows[rows.under]
    alerted = under.chance >= 0.5
    figures = {
        "months 1-3": f"{near.crps.mean():.3f} ({near.held.mean():.0%})",
        "months 4-6": f"{far.crps.mean():.3f} ({far.held.mean():.0%})",
        "after a surge": f"{surge.crps.mean():.4f} of {len(surge)}",
        "new: warned": f"{(alerted & under.passed).sum()} of {under.passed.sum()}",
        "false alarms": f"{(alerted & ~under.passed).sum()}",
        "Brier": f"{((under.chance - under.passed) ** 2).mean():.3f}",
    }
    return pd.Series(figures)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["outlook", "autoets"]:
        found = {series: scored(series, {"outlook": outlook, "autoets": autoets}[name]) for series in ORIGINS}
        found["pooled"] = pd.concat(found.values())
        print(name, pd.DataFrame({series: summary(rows) for series, rows in found.items()}).T.to_string(), sep="\n")
