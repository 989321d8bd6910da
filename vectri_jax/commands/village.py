"""Simulate each pool and mosquito of a village with HYDREMATS."""

import operator
from dataclasses import dataclass, field

from vectri_jax.cluster.summary import aligned
from vectri_jax.commands import command
from vectri_jax.config.keys import described_keys
from vectri_jax.config.parsing import config_as_dict
from vectri_jax.config.village import DEFAULT_VILLAGE, ControlKeys, VillageConfig
from vectri_jax.errors import InputError
from vectri_jax.inputs.log import Log
from vectri_jax.outputs.folder import ResultFolder
from vectri_jax.village.season import Progress
from vectri_jax.village.soil_fit import FITTED
from vectri_jax.village.stored import KIND
from vectri_jax.village.tasks import TASKS

_WEATHER_KEYS = ("forcing", "region", "period", "seed")
_MOSQUITO_KEYS = ("houses", "biology", "microhabitats", "control", "seed")
_SOIL_KEYS = tuple(f"soil.{name}" for name in (*FITTED, "porosity"))
_USED_KEYS = {
    "task=simulate": (
        "terrain",
        "grid",
        "soil.water_table_depth",
        "output",
        *_SOIL_KEYS,
        *_WEATHER_KEYS,
        *_MOSQUITO_KEYS,
    ),
    "stored hydrology (load)": ("load", *_MOSQUITO_KEYS),
    "task=bridge": ("load", "bridge", "seed"),
    "task=soil": ("observations.path", "grid.centre", "soil.probe_cover", *_SOIL_KEYS, *_WEATHER_KEYS),
    "task=traps": ("observations", "forcing.date_order"),
}


@dataclass(frozen=True)
class VillageSummary:
    """What `village` did. It prints as the command's summary."""

    path: str
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


@command(VillageConfig, output="village")
def village(config: VillageConfig, progress: Progress) -> VillageSummary:
    """Simulate a village's pools and mosquitoes, or do another `task`, and write the folder `output.path`.

    It takes the keys of `vectri-jax village`, with a dictionary for each section:
    `village(load="village", control={"fill_pools": [1], "nets": 0.5}, output={"path": "filled"})`.
    """
    _check_keys(config)
    path = config.output.path or DEFAULT_VILLAGE + ("" if config.task == "simulate" else f"_{config.task}")
    with Log() as log:

        def folder_for(title: str) -> ResultFolder:
            return ResultFolder(path, KIND, title, config_as_dict(config), log)

        lines = TASKS[config.task](config, folder_for, log, progress)
    return VillageSummary(path, aligned(lines | {"output": path}))


def _check_keys(config: VillageConfig) -> None:
    use = "stored hydrology (load)" if config.task == "simulate" and config.load else f"task={config.task}"
    used = ("task", "output.path", "output.overwrite", *_USED_KEYS[use])
    for name, entry in described_keys(VillageConfig).items():
        if operator.attrgetter(name)(config) != entry.default and not {name, name.partition(".")[0]} & set(used):
            raise InputError(f"{name} has no effect with {use}. Leave it out.")
    needed = {"bridge": "load", "soil": "observations.path", "traps": "observations.path"}.get(config.task)
    if needed and operator.attrgetter(needed)(config) is None:
        meaning = "a simulation's folder" if needed == "load" else "the table of observations"
        raise InputError(f"{use} needs {needed}. Give {meaning} there.")
    control = config.control
    for name in ("fill_pools", "larvicide_pools"):
        if getattr(control, name) and not config.load:
            raise InputError(f"control.{name} needs load. Simulate first, and choose pools from that run's pools.csv.")
    if control.larvicide_death != ControlKeys().larvicide_death and not control.larvicide_pools:
        raise InputError("control.larvicide_death has no effect without control.larvicide_pools. Name the pools there.")
    centre = config.grid.centre
    if centre is not None and not (len(centre) == 2 and abs(centre[0]) <= 360 and abs(centre[1]) <= 90):
        raise InputError(f"grid.centre={list(centre)} is not a place. Give [lon,lat] in degrees.")
