"""What the benchmarks share with `vectri-jax benchmark`."""

from vectri_jax.benchmark.cases import weather, write_zarr
from vectri_jax.benchmark.whole_run import Cost, measure, measure_python

__all__ = ["Cost", "measure", "measure_python", "weather", "write_zarr"]
