"""The files of a calibration's folder that later runs use."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from vectri_jax.config.keys import Config
from vectri_jax.config.params_file import model_of, params_file_text
from vectri_jax.config.parsing import config_as_dict
from vectri_jax.experiment.experiment import Experiment

QUANTILE_ENDS = ("_q05", "_q95")  # of the names of a map's interval


def with_given_maps(maps: xr.Dataset | None, experiment: Experiment) -> xr.Dataset | None:
    """The fitted maps, and those that `params` gave, so that the folder is whole in itself."""
    domain, params = experiment.forcing.domain, experiment.params
    for name in params.expanded(experiment.config.params):
        if np.ndim(values := getattr(params, name)) and (maps is None or name not in maps):
            maps = xr.Dataset(coords=domain.coords()) if maps is None else maps
            maps = maps.assign({name: (domain.dims, values, {"units": params.registry[name].unit})})
    return maps


def parameters_text(config: Config, fitted: Mapping[str, float], maps: xr.Dataset | None, failure: str) -> str:
    """The run's own changes to the preset, with the fitted values over them."""
    values = {**config.params, **fitted}
    values |= {
        name: f"maps.nc:{name}" for name in map(str, () if maps is None else maps) if not name.endswith(QUANTILE_ENDS)
    }
    return params_file_text("Fitted by vectri-jax calibrate.", model_of(config_as_dict(config)), values, failure)
