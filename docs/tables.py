"""Rewrite these pages' tables and the package's stub from the registries. `make docs` runs it; tests check that."""

import inspect
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import vectri_jax as vj
from vectri_jax.model.parameters import PARAMETERS, SCHEMES
from vectri_jax.model.presets import PRESETS, preset
from vectri_jax.outputs.variables import VARIABLES


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *rows))


def _by_preset(name: str) -> list[str]:
    values = (getattr(preset(each), name) for each in PRESETS)
    return [f"{value:.4g}" if isinstance(value, float) else f"`{str(value).lower()}`" for value in values]


def _tables() -> dict[str, str]:
    parameters = (
        (
            f"`{name}`",
            info.meaning,
            info.unit,
            *_by_preset(name),
            f"{info.bounds[0]:g} to {info.bounds[1]:g}",
            f"{info.prior.distribution} {info.prior.scale:g}",
            info.source,
            info.fortran_name,
        )
        for name, info in PARAMETERS.items()
    )
    schemes = (
        (f"`model.{name}`", info.meaning, *_by_preset(name), info.fortran_name) for name, info in SCHEMES.items()
    )
    variables = ((f"`{name}`", info.units, info.long_name) for name, info in VARIABLES.items())
    return {
        "parameters": _table(["name", "meaning", "unit", *PRESETS, "bounds", "prior", "source", "Fortran"], parameters),
        "schemes": _table(["key", "meaning", *PRESETS, "Fortran"], schemes),
        "variables": _table(["name", "units", "meaning"], variables),
    }


def refreshed(text: str) -> str:
    tables = _tables()
    return re.sub(r"(<!-- table: (\w+) -->\n)(\|.*\n)*", lambda found: found[1] + tables[found[2]], text)


def stub() -> str:
    """The public names with their signatures, which editors and type checkers cannot work out from the keys."""
    imports, functions = ["from typing import Any"], []
    for name in sorted(vj.__all__, key=str.lower):
        found = getattr(vj, name)
        if "__signature__" not in getattr(found, "__dict__", {}):
            imports.append(f"from {getattr(found, '__module__', 'vectri_jax.version')} import {name} as {name}")
            continue
        returned = getattr(found, "__wrapped__", found).__annotations__["return"]
        if returned == "Summary":  # which its commands import late
            from vectri_jax.cluster.summary import Summary as returned
        module = "xarray" if name == "simulate" else returned.__module__
        imports += [f"from {module} import {returned.__name__}"] * (module != "builtins")
        signature = inspect.signature(found)
        plain = [each.replace(annotation=Any) for each in signature.parameters.values()]
        arguments = str(signature.replace(parameters=plain))
        functions.append(f'def {name}{arguments} -> {returned.__name__}:\n    """{found.__doc__}"""\n')
    return "\n".join(["# Written by `make docs`.", *sorted(set(imports)), "", "__all__: list[str]", "", *functions])


if __name__ == "__main__":
    for page in Path(__file__).parent.glob("*.md"):
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
    Path(vj.__file__).with_suffix(".pyi").write_text(stub(), "utf-8")
