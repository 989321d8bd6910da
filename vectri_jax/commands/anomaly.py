"""Fit the monthly soil-water models to cases, and predict the coming months."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from vectri_jax.anomaly.analysis import Analysis, Tables, held_out_starts
from vectri_jax.anomaly.fitting import posterior_of
from vectri_jax.anomaly.records import read_records
from vectri_jax.anomaly.summary import summary
from vectri_jax.cluster.job import Progress
from vectri_jax.commands import command
from vectri_jax.config.anomaly import DEFAULT_FOLDER, AnomalyConfig
from vectri_jax.config.parsing import config_as_dict
from vectri_jax.engine.devices import on_host
from vectri_jax.errors import InputError
from vectri_jax.inputs.log import Log
from vectri_jax.outputs.folder import ResultFolder


@dataclass(frozen=True, eq=False, repr=False)
class AnomalyResult:
    """What the folder at `path` holds. It prints as the command's summary."""

    scores: pd.DataFrame
    parameters: pd.DataFrame
    residual_tests: pd.DataFrame
    series: pd.DataFrame
    predictions: pd.DataFrame
    skill: pd.DataFrame
    posterior: xr.Dataset
    path: str
    _text: str

    def __repr__(self) -> str:
        return self._text


@command(AnomalyConfig, activity="fitting", output="anomaly")
def anomaly(config: AnomalyConfig, progress: Progress) -> AnomalyResult:
    """Fit the models of Montosi et al. 2012 to monthly cases. It takes the keys of `vectri-jax anomaly`."""
    if not config.fit.models:
        raise InputError("fit.models is empty. Name at least one, as in fit.models=[soil_water].")
    with Log() as log:
        records = read_records(config, log)
        held_out = [held_out_starts(record, config.fit.held_out_years, log) for record in records]
        title = f"Monthly soil-water models of {config.observations.path}"
        folder = ResultFolder(config.output.path or DEFAULT_FOLDER, "anomaly", title, config_as_dict(config), log)

    site_tables, posteriors = [], []
    # The steps are tiny and come one after another, which is no work for a GPU.
    with on_host():
        for record, starts in zip(records, held_out, strict=True):
            analysis = Analysis(record, starts, config, log, lambda share: progress(share / len(records)))
            site_tables.append(analysis.tables())
            posteriors.append(posterior_of(record.site, analysis.fits))
    tables = Tables(*(pd.concat(each, ignore_index=True) for each in zip(*site_tables, strict=True)))
    posterior = xr.concat(posteriors, "site", data_vars="all")
    folder.write(tables._asdict() | {"posterior": posterior})
    return AnomalyResult(*tables, posterior, folder.label, summary(tables, folder.label))
