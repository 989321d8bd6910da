"""The tables of an outlook's folder."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from vectri_jax.outlook.alerts import chance_above, known_quantile, past_years
from vectri_jax.outlook.cases import ALL as ALL
from vectri_jax.outlook.cases import period_names
from vectri_jax.outlook.doubts import still_reporting
from vectri_jax.outlook.fitting import Fit
from vectri_jax.outlook.panel import Panel

BOUNDARIES = "districts.geojson"
_QUANTILES = {"median": 0.5, "q05": 0.05, "q10": 0.1, "q25": 0.25, "q75": 0.75, "q90": 0.9, "q95": 0.95}


def _coming(panel: Panel, leads: int) -> np.ndarray:
    return period_names(panel.edges(leads)[-leads - 1 : -1], panel.step)


def by_period(panel: Panel, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Arrays [lead, district] for the periods after the panel's, as a row for each district and period."""
    leads, districts = next(iter(columns.values())).shape
    labels = {
        "location": np.repeat(panel.districts, leads),
        "time_period": np.tile(_coming(panel, leads), districts),
        "lead": np.tile(np.arange(leads) + 1, districts),
    }
    return pd.DataFrame(labels | {name: values.T.ravel() for name, values in columns.items()})


def samples_table(panel: Panel, samples: np.ndarray) -> pd.DataFrame:
    """In CHAP's layout."""
    labels = by_period(panel, {"first": samples[0]})[["time_period", "location"]]
    return labels.join(pd.DataFrame(samples.T.reshape(-1, len(samples)).astype(np.int64)).add_prefix("sample_"))


def _quantiles(samples: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(_QUANTILES, np.quantile(samples, list(_QUANTILES.values()), 0).round(), strict=True))


def _usual(panel: Panel, leads: int, years: int) -> np.ndarray:
    return known_quantile(past_years(panel, leads)[:years], 0.5)


def forecast_table(panel: Panel, samples: np.ndarray, thresholds: np.ndarray, years: int) -> pd.DataFrame:
    alerts = {"threshold": thresholds, "chance": chance_above(samples, thresholds)}
    return by_period(panel, _quantiles(samples) | {"usual": _usual(panel, samples.shape[1], years)} | alerts)


def totals_table(panel: Panel, samples: np.ndarray, thresholds: np.ndarray, years: int) -> pd.DataFrame:
    """All that still report in each period and in all periods, and each district in all periods.

    Their quantiles are those of each sample's sum. `chance` is that of passing the threshold in any period.
    """
    leads, in_totals = samples.shape[1], still_reporting(panel)

    def summed(values: np.ndarray) -> np.ndarray:
        national = values @ in_totals
        return np.concatenate([national.sum(-1)[..., None], national, values.sum(-2)], -1)

    past, typical = past_years(panel, leads)[:years], _usual(panel, leads, years)
    # A missing report counts as a typical one. A district with no past counts as its forecast, so it is no rise.
    standing_in = np.where(np.isnan(typical), np.median(samples, 0), typical)
    usual = np.median(summed(np.where(np.isnan(past), standing_in, past)), 0)
    usual[leads + 1 :][np.isnan(typical).any(0)] = np.nan
    chance = np.where(np.isnan(thresholds).all(0), np.nan, (samples > thresholds).any(1).mean(0))
    labels = {
        "location": [ALL] * (leads + 1) + list(panel.districts),
        "time_period": [ALL, *_coming(panel, leads)] + [ALL] * len(panel.districts),
    }
    others = {"usual": usual, "chance": np.r_[np.full(leads + 1, np.nan), chance]}
    return pd.DataFrame(labels | _quantiles(summed(samples)) | others)


def districts_table(fit: Fit) -> pd.DataFrame:
    panel, unknown = fit.panel, np.full(len(fit.panel.districts), np.nan)
    reported, periods = np.isfinite(panel.cases), period_names(panel.periods, panel.step)
    lat, lon = (unknown, unknown) if panel.coordinates is None else panel.coordinates.T
    columns = {
        "location": panel.districts,
        "lat": lat,
        "lon": lon,
        "population": unknown if panel.population is None else panel.population.round(),
        "reports": reported.sum(0),
        "last_report": np.where(reported.any(0), periods[::-1][reported[::-1].argmax(0)], ""),
        "in_totals": still_reporting(panel),
        "reporting_rate": fit.reporting_rate,
        "note": [fit.notes.get(name, "") for name in panel.districts],
    }
    return pd.DataFrame(columns)


def reports_table(panel: Panel) -> pd.DataFrame:
    """The cases as they were read."""
    columns = {
        "location": np.repeat(panel.districts, len(panel.cases)),
        "time_period": np.tile(period_names(panel.periods, panel.step), len(panel.districts)),
        "cases": panel.cases.T.ravel(),
    }
    return pd.DataFrame(columns)


def parameters_table(fit: Fit) -> pd.DataFrame:
    values = {"mechanism_weight": fit.mechanism_weight} | fit.parameters
    return pd.DataFrame({"name": list(values), "value": list(values.values())})
