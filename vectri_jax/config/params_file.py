"""Files of parameters. Fitted values hold only in the model that they were fitted in, so the file names that too."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from vectri_jax.config.files import read_yaml
from vectri_jax.errors import InputError, without_secrets

_FORMAT_VERSION = 1
_USUAL = {"species.name": "gambiae", "parasite": "falciparum", "forcing.diurnal": False}
_GROUPS = ("model", "species")
# Release 0.2.0 named the model in a comment.
_CALIBRATED = re.compile(r"#.*Use it with (model=.*)")
_BRIDGED = re.compile(r"#.*; for model=(\w+)")

Model = dict[str, Any]  # by dotted keys of `run`


class ParamsFile(NamedTuple):
    values: dict[str, Any]
    model: Model


def model_of(config: Mapping[str, Any]) -> Model:
    """What fitted values depend on, apart from the place. `config` is from `config_as_dict`."""
    return {f"model.{name}": value for name, value in config["model"].items()} | {
        **{f"processes.{name}": own.rpartition(" sha256")[0] for name, own in config.get("processes", {}).items()},
        "species.name": config["species"]["name"],
        "parasite": config["parasite"],
        "forcing.diurnal": config["forcing"]["diurnal"],
    }


def params_file_text(comment: str, model: Model, values: Mapping[str, Any]) -> str:
    keys = {key.removesuffix(".name"): value for key, value in model.items()}
    content = {"format_version": _FORMAT_VERSION, "fitted_with": keys, **values}
    heading = "".join(f"# {line}\n" for line in comment.splitlines())
    return without_secrets(heading + yaml.safe_dump(content, sort_keys=False))


def read_params_file(given: str) -> ParamsFile:
    path, values = Path(given).expanduser(), read_yaml(given, "params_file")
    if blank := [name for name, value in values.items() if value is None]:
        raise InputError(f"params_file {given}: {blank[0]} has no value. Give it one, or remove the line.")
    if (version := values.pop("format_version", _FORMAT_VERSION)) not in (_FORMAT_VERSION, str(_FORMAT_VERSION)):
        raise InputError(f"params_file {given} has format version {version}, which is unknown. Upgrade vectri-jax.")
    keys = values.pop("fitted_with", None) or _in_comments(path)
    if not isinstance(keys, dict) or not all(isinstance(value, str | bool) for value in keys.values()):
        raise InputError(f"params_file {given}: fitted_with takes lines such as `model: asare2016`, indented.")
    model = {f"{key}.name" if key in _GROUPS else str(key): value for key, value in keys.items()}
    if unknown := [key for key in model if key not in _USUAL and not key.startswith(("model.", "processes."))]:
        raise InputError(
            f"params_file {given}: fitted_with has {unknown[0]}. It takes model, model.<scheme>, species, parasite "
            "and forcing.diurnal."
        )
    if not model and path.name == "parameters.yaml":
        model = model_of_calibration(str(path.parent))
    return ParamsFile({name: _in_result_folder(path, value) for name, value in values.items()}, model)


def model_of_calibration(folder: str) -> Model:
    """Empty if the folder is not one, which its reader reports."""
    try:
        manifest = json.loads(Path(folder, "manifest.json").expanduser().read_bytes())
        return model_of(json.loads(manifest["config"])) if manifest["vectri_jax_format"] == "calibration" else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _in_comments(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    text = "\n".join(data.decode(json.detect_encoding(data)).splitlines())
    if found := _CALIBRATED.search(text):
        return _USUAL | dict(re.findall(r"(\S+)=(\S+)", found[1]))
    return {"model": found[1]} if (found := _BRIDGED.search(text)) else {}


def _in_result_folder(params_file: Path, value: Any) -> Any:
    """A calibration's maps lie beside its parameters, wherever the folder has been moved."""
    folder = os.path.dirname(params_file)
    is_own = str(value).startswith("maps.nc:") and os.path.exists(os.path.join(folder, "manifest.json"))
    return os.path.join(folder, value) if is_own else value
