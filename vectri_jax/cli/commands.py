"""Each command: its arguments in, its summary out."""

import argparse
import contextlib
import dataclasses
import importlib
import operator
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import jax
import yaml

from vectri_jax.cli.help import keys_help
from vectri_jax.cli.overrides import command_line, composed, sweep
from vectri_jax.cli.registry import COMMANDS
from vectri_jax.cli.terminal import progress_bar
from vectri_jax.cluster.hardware import warm_up
from vectri_jax.config.files import experiment_file, read_yaml
from vectri_jax.config.keys import Config, described_keys
from vectri_jax.config.parsing import config_as_dict, nested, parse_config
from vectri_jax.errors import InputError, without_secrets


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. Keys are written as key=value, with no dashes; `{self.prog} --help` lists them.")


def dispatch(name: str, arguments: Sequence[str]) -> None:
    if name == "classic":
        _classic(arguments)
        return
    command = COMMANDS[name]
    root, path = _load(f"config.{command.keys}"), " PATH" if command.path_key else ""
    parser = _Parser(
        f"vectri-jax {name}", f"%(prog)s{path} [key=value ...]", command.job, add_help=False, allow_abbrev=False
    )
    parser.add_argument("keys", nargs="*", help=argparse.SUPPRESS)
    parser.add_argument("-h", "--help", action="store_true", help="show this")
    parser.add_argument("--cfg", action="store_true", help="print the composed configuration, which --config takes")
    parser.add_argument(
        "--config", metavar="FILE", type=experiment_file, help="a saved experiment in YAML; keys win over it"
    )
    parser.add_argument("-m", "--multirun", action="store_true", help="run every combination of key=a,b,c")
    flags = parser.parse_intermixed_args(arguments)
    if flags.help:
        print(f"{parser.format_help()}\n{keys_help(root, command.shown)}")
        return

    keys = _with_path(flags.keys, command.path_key) if command.path_key else flags.keys
    saved = read_yaml(flags.config, "--config") if flags.config else {}
    runs = sweep(root, keys, flags.multirun)
    # All are parsed first, so that a mistake in the last stops the first.
    configs = [parse_config(composed(root, settings, saved), root) for settings in runs]
    if command.path_key and operator.attrgetter(command.path_key)(configs[0]) is None and not flags.cfg:
        raise InputError(f"{name} needs a file. Write `vectri-jax {name} {command.example}`.")
    configs = _with_own_paths(configs, command.output) if len(runs) > 1 else configs
    if all(getattr(config, "device", None) == "cpu" for config in configs):
        jax.config.update("jax_platforms", "cpu")  # so that CUDA is not even started
    for number, config in enumerate(configs):
        if len(runs) > 1:
            swept = [setting for setting in runs[number] if not all(setting in run for run in runs)]
            shown = (without_secrets(f"{key}={value}") for key, value in swept)
            print(f"--- # {number}:", *shown)  # also YAML's mark between documents
        if flags.cfg:
            print(yaml.safe_dump(config_as_dict(config), sort_keys=False, allow_unicode=True))
        else:
            print(without_secrets(str(_perform(name, config, flags.config))))


def _with_path(arguments: Sequence[str], key: str) -> list[str]:
    paths = [each for each in arguments if "=" not in each or "://" in each.partition("=")[0] or os.path.exists(each)]
    if len(paths) > 1:
        raise InputError(
            f"{len(paths)} paths were given. Put a glob in quotes, as in 'weather_*.nc', so the shell leaves it whole."
        )
    return [f"{key}={each}" if each in paths else each for each in arguments]


def _with_own_paths(configs: list[Any], default: str) -> list[Any]:
    """Runs of a sweep that would write to one path get their number added to it."""
    for key, otherwise in (("output.path", default), ("state.save", None), ("correction.save", None)):
        if key not in described_keys(type(configs[0])):
            continue
        section, name = key.split(".")
        paths = [operator.attrgetter(key)(config) or otherwise for config in configs]
        for number, path in enumerate(paths):
            if path and paths.count(path) > 1:
                stem, suffix = os.path.splitext(path.rstrip("/"))
                own = dataclasses.replace(getattr(configs[number], section), **{name: f"{stem}_{number}{suffix}"})
                configs[number] = dataclasses.replace(configs[number], **{section: own})
    return configs


def _load(place: str) -> Any:
    module, _, name = place.rpartition(".")
    return getattr(importlib.import_module(f"vectri_jax.{module}"), name)


def _perform(name: str, config: Any, keys_file: str | None) -> Any:
    if name in ("run", "forecast", "hindcast"):
        warm_up(config)
    # Late, so that a mistake in a key is reported at once, and the compiler works while this loads.
    function = _load(f"api.{COMMANDS[name].module}.{name}_config")
    from vectri_jax.outputs.destination import protecting

    with protecting(keys_file), progress_bar(COMMANDS[name].activity) as progress:
        result = function(config, progress)
    if name != "prepare":
        return result
    return f"Wrote {result}. Give it to `{'compare' if config.climate.path else 'run'}` as forcing.path."


def _classic(arguments: Sequence[str]) -> None:
    from vectri_jax.api import fortran

    flags = fortran.flag_parser().parse_intermixed_args(arguments)
    (settings,) = sweep(Config, flags.keys, multirun=False)
    log = fortran.log_path(flags, composed(Config, settings, {}))
    with contextlib.ExitStack() as stack:
        if log:
            stream = stack.enter_context(log.open("w", encoding="utf-8"))
            stack.enter_context(contextlib.redirect_stdout(stream))
            stack.enter_context(contextlib.redirect_stderr(stream))
        try:
            translation = fortran.translate(flags)
            elsewhere = {"output.path": str(Path(flags.o).with_name(f"{Path(flags.o).stem}_run.nc"))}
            print(fortran.SAME_RUN)
            print(without_secrets(command_line("run", translation.keys | elsewhere, flags.keys)), end="\n\n")
            with progress_bar("simulating") as progress:
                summary = fortran.run_classic(
                    translation, composed(Config, settings, nested(translation.keys)), progress
                )
            print(summary)
        except InputError as error:
            if log:  # it also reaches the terminal
                print(f"error: {error}", file=sys.stderr)
            raise
