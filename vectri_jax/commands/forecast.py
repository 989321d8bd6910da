"""Forecast the coming season as an ensemble, with its products."""

from typing import TYPE_CHECKING

from vectri_jax.commands import Progress, command
from vectri_jax.config.forecast import ForecastConfig

if TYPE_CHECKING:
    from vectri_jax.cluster.summary import Summary

_OUTPUT = "forecast.zarr"


@command(ForecastConfig, activity="forecasting", output=_OUTPUT)
def forecast(config: ForecastConfig, progress: Progress) -> "Summary":
    """Forecast a season, and write its members and products to `output.path`.

    It takes the keys of `vectri-jax forecast`, with a dictionary for each section:
    `forecast(forcing={"path": "era5.zarr"}, surface={"population": 100}, forecast={"path": "seas5.nc"})`.
    """
    # Late, so that the command line's compiler works while these load.
    from vectri_jax.cluster.summary import perform
    from vectri_jax.forecast.opening import open_forecast

    return perform(config, open_forecast, _OUTPUT, progress)
