"""Repeat the forecast for past years and start months."""

from typing import TYPE_CHECKING

from vectri_jax.commands import Progress, command
from vectri_jax.config.forecast import HindcastConfig

if TYPE_CHECKING:
    from vectri_jax.cluster.summary import Summary

_OUTPUT = "hindcast.zarr"


@command(HindcastConfig, activity="forecasting", output=_OUTPUT)
def hindcast(config: HindcastConfig, progress: Progress) -> "Summary":
    """Repeat a forecast for past years and start months, with the keys of `vectri-jax hindcast`."""
    # Late, so that the command line's compiler works while these load.
    from vectri_jax.cluster.summary import perform
    from vectri_jax.forecast.opening import open_hindcast

    return perform(config, open_hindcast, _OUTPUT, progress)
