"""Each codec's speed on one core, and the size that it gives, for a chunk of daily results.

python benchmarks/store_compression.py
"""

import time

import numcodecs
import numpy as np
from common import weather

import vectri_jax as vj

CODECS = {
    f"Blosc {name}, {order}": numcodecs.Blosc(name, 1, shuffle)
    for name in ("lz4", "zstd")
    for order, shuffle in (("bytes shuffled", numcodecs.Blosc.SHUFFLE), ("bits shuffled", numcodecs.Blosc.BITSHUFFLE))
} | {"zstd, zarr's default": numcodecs.Zstd()}


def main() -> None:
    numcodecs.blosc.use_threads = False
    result = vj.simulate(weather(64, 64, 384), spinup={"years": 0}, output={"variables": ["eir", "PR", "vector"]})
    chunks = [np.ascontiguousarray(values[-128:]) for values in result.data_vars.values()]
    size = sum(chunk.nbytes for chunk in chunks)
    for name, codec in CODECS.items():
        began = time.process_time()
        packed = [sum(len(codec.encode(chunk)) for chunk in chunks) for _ in range(10)]
        speed = len(packed) * size / (time.process_time() - began) / 1e6
        print(f"{name:28} {speed:6,.0f} MB/s  {packed[0] / size:.0%} of the size")


if __name__ == "__main__":
    main()
