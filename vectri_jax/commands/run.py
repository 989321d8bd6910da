"""Simulate malaria from daily weather; with no keys, a synthetic demo."""

from typing import TYPE_CHECKING

from vectri_jax.commands import Progress, command
from vectri_jax.config.keys import Config

if TYPE_CHECKING:
    from vectri_jax.cluster.summary import Summary

_OUTPUT = "vectri.zarr"


@command(Config, output=_OUTPUT)
def run(config: Config, progress: Progress) -> "Summary":
    """Simulate, and write the result to `output.path` as it goes.

    It takes the keys of `vectri-jax run`, with a dictionary for each section:
    `run(forcing={"path": "era5.zarr"}, surface={"population": 100}, output={"path": "malaria.zarr"})`.
    """
    # Late, so that the command line's compiler works while these load.
    from vectri_jax.cluster.run import open_run
    from vectri_jax.cluster.summary import perform

    return perform(config, open_run, _OUTPUT, progress)
