"""A public function that has a sub-package's name hides neither that package's modules nor itself."""

import pkgutil
import subprocess
import sys

import pytest

import vectri_jax

SHADOWED = [each.name for each in pkgutil.iter_modules(vectri_jax.__path__) if each.name in vectri_jax.__all__]
MODULES = [
    f"vectri_jax.{package}.{each.name}"
    for package in SHADOWED
    for each in pkgutil.iter_modules([f"{vectri_jax.__path__[0]}/{package}"])
]


@pytest.mark.parametrize("functions_first", [True, False])
@pytest.mark.slow
def test_both_are_reached_in_either_order(functions_first):
    pytest.importorskip("matplotlib")
    assert "vectri_jax.report.maps" in MODULES
    functions = [
        f"from vectri_jax import {name}; assert inspect.isfunction({name}) and {name} is vectri_jax.{name}"
        for name in SHADOWED
    ]
    modules = [f"import {name} as m; assert m is sys.modules['{name}'] is {name}" for name in MODULES]
    lines = ["import inspect, sys, vectri_jax", *functions * functions_first, *modules, *functions]
    done = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
