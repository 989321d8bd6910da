"""Machine code kept between commands, in the folder where JAX keeps its own programs, if it has one."""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import jax
import llvmlite
import numpy as np

from vectri_jax.engine.compiler.machine import host

Code = TypeVar("Code")


@functools.cache
def _origin() -> bytes:
    """All that the code depends on, but for the step. Reading the sources takes far less time than tracing them."""
    package = Path(__file__).parents[1]
    sources = sorted(path for part in ("model", "engine") for path in (package / part).rglob("*.py"))
    versions = repr((host(), jax.__version__, llvmlite.__version__, np.__version__))
    return b"".join([versions.encode(), *map(Path.read_bytes, sources)])


def cached(name: str, compile_it: Callable[[], Code]) -> Code:
    folder = jax.config.values["jax_enable_compilation_cache"] and jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in str(folder):
        return compile_it()
    path = Path(folder, f"day-{hashlib.sha256(_origin() + name.encode()).hexdigest()}-cache")
    with contextlib.suppress(OSError, zlib.error):  # zlib's checksum finds a damaged file
        return pickle.loads(zlib.decompress(path.read_bytes()))
    code, draft = compile_it(), path.with_name(f"draft-{uuid.uuid4().hex}-cache")
    with contextlib.suppress(OSError):  # a full or read-only disk only costs time
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(zlib.compress(pickle.dumps(code), 1))
        os.replace(draft, path)
    return code
