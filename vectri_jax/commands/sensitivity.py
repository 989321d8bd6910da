"""Rank the parameters, and the days of weather, that drive a result."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from vectri_jax.cluster.hardware import device_line
from vectri_jax.cluster.job import Progress
from vectri_jax.cluster.summary import aligned
from vectri_jax.cluster.tasks import Workers
from vectri_jax.commands import command
from vectri_jax.config.parsing import config_as_dict
from vectri_jax.config.sensitivity import SOBOL_PARAMETERS, SensitivityConfig, SensitivityKeys
from vectri_jax.errors import InputError, counted, unknown_name
from vectri_jax.experiment.experiment import Experiment
from vectri_jax.forecast.products import negligible
from vectri_jax.inference.sensitivity import Target, season, slopes, sobol_indices
from vectri_jax.inference.specification import checked_names
from vectri_jax.inference.summary import sensitivity_tables
from vectri_jax.inputs.calendars import format_days
from vectri_jax.inputs.files.opening import require
from vectri_jax.inputs.log import Log
from vectri_jax.model.step import outputs_of
from vectri_jax.outputs.folder import ResultFolder
from vectri_jax.outputs.variables import MODEL_VARIABLES

_RUNS_IN_A_GRADIENT = 8  # for the progress bar


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityResult:
    """What the folder at `path` holds. It prints as the command's summary."""

    mean: float  # of the variable, over the cells and the season
    parameters: pd.DataFrame
    days: pd.DataFrame
    maps: xr.Dataset
    sobol: pd.DataFrame | None
    path: str
    _text: str

    def __repr__(self) -> str:
        return self._text


@command(SensitivityConfig, activity="ranking", output="sensitivity")
def sensitivity(config: SensitivityConfig, progress: Progress) -> SensitivityResult:
    """Rank the parameters and the days of weather. It takes the keys of `vectri-jax sensitivity`."""
    keys = config.sensitivity
    _check(keys)
    with Log() as log:
        experiment = Experiment.open(config, log)
        outputs_of(experiment.params, [keys.variable])
        names = checked_names(keys.parameters or (), "sensitivity.parameters", experiment.params)
        sobol_runs = keys.sobol_samples * ((len(names) or SOBOL_PARAMETERS) + 2)
        first_share = _RUNS_IN_A_GRADIENT / (_RUNS_IN_A_GRADIENT + sobol_runs)
        timeline = experiment.forcing.timeline
        target = Target(keys.variable, season(keys, timeline))
        when = format_days(timeline.days[target.days.start : target.days.stop], timeline.calendar)
        title = f"What drives {keys.variable} over {when} in the {config.model.name} model"
        folder = ResultFolder(config.output.path or "sensitivity", "sensitivity", title, config_as_dict(config), log)
        workers = log.enter_context(Workers(config))
        found, sobol = slopes(experiment, workers, target, lambda share: progress(first_share * share)), None
        if found.mean < negligible(keys.variable):
            log.warn(
                f"The model has next to no {keys.variable} there ({found.mean:.2g}), so even a large relative change "
                "is next to nothing. Choose another season or region, or calibrate the model first."
            )
        if keys.sobol_samples:
            names = names or tuple(found.parameters.query("effect != 0").parameter[:SOBOL_PARAMETERS])
            sobol = sobol_indices(
                experiment,
                workers,
                target,
                names,
                keys.sobol_samples,
                lambda share: progress((1 - first_share) * share),
            )

    folder.attrs |= {"variable": keys.variable, "mean": found.mean}
    folder.write({"parameters": found.parameters, "days": found.days, "maps": found.maps, "sobol": sobol})
    units = MODEL_VARIABLES[keys.variable].units
    mean = f"{found.mean:.4g}" if units == "1" else f"{found.mean:.4g} {units}"
    heading = {
        "model": config.model.name,
        "weather": f"{experiment.forcing.label}, {timeline}",
        keys.variable: f"{mean}, the mean of {counted(found.cells, 'cell')} over {when}",
    }
    tables = sensitivity_tables(found.parameters, found.days, sobol)
    text = "\n\n".join([aligned(heading | device_line(experiment)), *tables, f"wrote {folder.label}"])
    return SensitivityResult(found.mean, found.parameters, found.days, found.maps, sobol, folder.label, text)


def _check(keys: SensitivityKeys) -> None:
    if keys.variable not in MODEL_VARIABLES:
        raise unknown_name("sensitivity.variable", keys.variable, MODEL_VARIABLES)
    if keys.sobol_samples == 1 or keys.sobol_samples.bit_count() > 1:
        raise InputError(f"sensitivity.sobol_samples={keys.sobol_samples} will not do. Give a power of 2, such as 256.")
    if keys.parameters and not keys.sobol_samples:
        raise InputError(
            "sensitivity.parameters is only for Sobol indices; the gradient covers every parameter. "
            "Add sensitivity.sobol_samples=256, or leave the key out."
        )
    if keys.sobol_samples:
        require("SALib", "calibrate", "sensitivity.sobol_samples")
