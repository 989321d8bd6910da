"""The Fortran VECTRI's options as keys of `run`, and back."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

from vectri_jax.errors import InputError, unknown_name
from vectri_jax.inputs.files.fortran_options import Option
from vectri_jax.model.parameters import PARAMETERS, Parameters, check_bounds
from vectri_jax.model.ponds import INFILTRATION

_LN_20 = math.log(20)  # rimmune_gain_eira is the number of bites after which 95 % are immune
# Parameters whose Fortran values are in other units: to ours, and back.
_CONVERSIONS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "zoophily_density": (lambda per_m2: round(per_m2 * 1e6, 9), lambda per_km2: per_km2 / 1e6),
    "immunity_per_bite": (
        lambda bites: _LN_20 / bites if bites else math.inf,
        lambda gain: _LN_20 / gain if gain else math.inf,
    ),
}
_PARAMETERS = {info.fortran_name.split()[-1]: name for name, info in PARAMETERS.items() if info.fortran_name}
_LATER_SPELLINGS = {
    "wpond_max": "rwaterfrac_max",
    "wpond_rate": "rwaterfrac_rate",
    "wperm_default": "rwaterperm_default",
    "nloopspinup": "nyearspinup",
    "loutput_wpond": "loutput_waterfrac",
}
_CHOICES: dict[str, dict[int, dict[str, Any]]] = {
    "nsurvival_scheme": {
        number: {"model.adult_survival_scheme": scheme}
        for number, scheme in enumerate(("martens1", "martens2", "bayoh"), 1)
    },
    "nlarv_scheme": {
        1: {"model.larval_growth_scheme": "fixed"},
        2: {"params.larval_degree_days": 1 / 0.011},
        3: {"params.larval_degree_days": 200.0},
        4: {},
    },
    "dt": {1: {}},
    **{f"wpond_infil_{texture}": {int(rate): {}} for texture, rate in INFILTRATION.items()},
}
# Options of later versions, each with the scheme that it turns on.
_LATER = {
    **dict.fromkeys(("wpond_ratio", "wperm_ratio", "wurbn_ratio", "wurbn_tau"), ("breeding_scheme", "habitats")),
    **dict.fromkeys(("wpond_CN", "wpond_evap"), ("pond_scheme", "runoff")),
}
_COUNTS = {"nyearspinup": ("spinup.years", 0), "nlenspinup": ("spinup.days", 1)}  # the key, and the least value
_DEFAULTS: dict[str, Any] = {"nyearspinup": 0, "nlenspinup": 365, "nsurvival_scheme": 2, "nlarv_scheme": 4}

# The Fortran's names for our variables. Pond coverage goes by two, so it is written under both.
FORTRAN_VARIABLES = {
    name: (name,)
    for name in (
        "population",
        "rain",
        "vector",
        "larvae",
        "lbiomass",
        "PR",
        "PRd",
        "hbr",
        "cspr",
        "eir",
        "immunity",
        "cases",
    )
} | {"temperature": ("t2m",), "wpond": ("waterfrac", "wpond"), "emergence": ("emergence",)}
_SWITCHES = {f"loutput_{spellings[0].lower()}": name for name, spellings in FORTRAN_VARIABLES.items()}
_OFF_BY_DEFAULT = ("loutput_emergence", "loutput_vecthostratio")
_KNOWN = {
    name.lower(): name for name in (*_PARAMETERS, *_LATER_SPELLINGS, *_CHOICES, *_COUNTS, *_SWITCHES, *_OFF_BY_DEFAULT)
}


def _value(name: str, option: Option) -> Any:
    text = option.text.lower()
    if name.startswith("loutput_"):
        if not re.fullmatch(r"\.?(t|true|f|false)\.?", text):
            raise InputError(f"{option.where}: {option.name}={option.text} is not a switch. Write .true. or .false.")
        if name not in _SWITCHES and "t" in text:
            raise InputError(
                f"{option.where}: vectri-jax has no output for {option.name}. Set it to .false. or remove it."
            )
        return "t" in text
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", text):
        raise InputError(f"{option.where}: {option.name}={option.text} is not a number. Write it as 0.5 or 1e-6.")
    number = float(text.replace("d", "e"))
    if name in _PARAMETERS:
        check_bounds(
            _PARAMETERS[name],
            _ours(name, number),
            f"{option.where}: {option.name}={option.text}, as {_PARAMETERS[name]}",
        )
        return number
    if name in _CHOICES and number not in _CHOICES[name]:
        raise InputError(
            f"{option.where}: {option.name}={option.text} is not offered. Use {' or '.join(map(str, _CHOICES[name]))}."
        )
    if name in _COUNTS and not (number.is_integer() and number >= _COUNTS[name][1]):
        raise InputError(
            f"{option.where}: {option.name}={option.text} is not valid. Give a whole number from {_COUNTS[name][1]}."
        )
    return int(number)


def _ours(name: str, value: float) -> float:
    return _CONVERSIONS[_PARAMETERS[name]][0](value) if _PARAMETERS[name] in _CONVERSIONS else value


def settle(options: Sequence[Option]) -> dict[str, Any]:
    """The options' values under their v1.4 names. Later ones win."""
    values = {}
    for option in options:
        name = _KNOWN.get(option.name.lower())
        if name is None:
            error = unknown_name("option", option.name, _KNOWN.values(), "docs/fortran.md")
            raise InputError(
                f"{option.where}: {error} vectri-jax has v1.4's physics and no such setting, so remove or correct it."
            )
        name = _LATER_SPELLINGS.get(name, name)
        values[name] = _value(name, option)
    return values


def as_keys(values: dict[str, Any]) -> dict[str, Any]:
    """Dotted keys of `run`."""
    keys: dict[str, Any] = {"spinup.years": 0}
    for name, value in values.items():
        if name in _PARAMETERS:
            keys[f"params.{_PARAMETERS[name]}"] = _ours(name, value)
            keys |= {f"model.{_LATER[name][0]}": _LATER[name][1]} if name in _LATER else {}
        elif name in _CHOICES:
            keys |= _CHOICES[name][value]
        elif name in _COUNTS:
            keys[_COUNTS[name][0]] = value
    keys["output.variables"] = [
        name for switch, name in _SWITCHES.items() if values.get(switch, switch not in _OFF_BY_DEFAULT)
    ]
    if not keys["output.variables"]:
        raise InputError("Every loutput_ switch is off, so there is nothing to write. Set one to .true.")
    return keys


def as_attributes(values: dict[str, Any], params: Parameters) -> dict[str, Any]:
    """Every option in force, under each of its spellings. netCDF has no booleans, so switches are 0 or 1."""
    attrs = _DEFAULTS | {switch: switch not in _OFF_BY_DEFAULT for switch in _SWITCHES}
    for option, name in _PARAMETERS.items():
        value = getattr(params, name)
        if isinstance(value, float) and (
            option not in _LATER or getattr(params, _LATER[option][0]) == _LATER[option][1]
        ):
            attrs[option] = _CONVERSIONS[name][1](value) if name in _CONVERSIONS else value
    # A given value stands as it was written, unless a key of `run` has since replaced it.
    attrs |= {
        option: value
        for option, value in values.items()
        if option not in _PARAMETERS or math.isclose(attrs.get(option, value), value)
    }
    attrs |= {later: attrs[name] for later, name in _LATER_SPELLINGS.items() if name in attrs}
    return {option: int(value) if isinstance(value, bool) else value for option, value in attrs.items()}
