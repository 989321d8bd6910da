"""The job of `compare`: its two timetables, whose infections are counted, and what its blocks store."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from vectri_jax.cluster.blocks import Block, Plan, Totals
from vectri_jax.cluster.job import Progress, Stores
from vectri_jax.config.comparison import CompareConfig
from vectri_jax.config.keys import Perturbation
from vectri_jax.config.parsing import parse_config
from vectri_jax.engine.batch import Engine
from vectri_jax.ensemble.noise import noise_names
from vectri_jax.errors import InputError
from vectri_jax.inputs.drivers.schedules import Schedule
from vectri_jax.inputs.drivers.timetable import Timetable, coverages, yearly_population
from vectri_jax.inputs.log import Log
from vectri_jax.model.interventions import COVERAGES, INTERVENTIONS
from vectri_jax.outputs.layout import ArraySpec, Layout
from vectri_jax.outputs.variables import FORCING_VARIABLES, WEATHER, choose_variables
from vectri_jax.outputs.workspace import RESULT
from vectri_jax.planning.anchoring import is_anchored
from vectri_jax.planning.scenario import Scenario
from vectri_jax.planning.tally import ARMS, BlockTally

Keys = TypeVar("Keys", bound=CompareConfig)
_MOST_CELL_DAYS = 2**24  # of a block, whose gradient holds its whole period


def with_uncertain_effects(config: Keys, measures: Iterable[str]) -> Keys:
    """An interval that took the interventions' effects as known would be too narrow.

    The usual draws of the mosquitoes' parameters would undo an anchoring, so it is spared them.
    """
    keys = config.ensemble
    if keys.name != "perturbed":
        return config
    own, usual = keys.perturbations, parse_config({"ensemble": keys.name}).ensemble.perturbations
    if is_anchored(config):
        own = {name: drawn for name, drawn in own.items() if name not in usual or drawn != usual[name]}
    drawn = {name: Perturbation() for measure in measures for name in INTERVENTIONS[measure].UNCERTAIN} | own
    varies = any(drawn.values()) or keys.posterior or keys.schemes or noise_names(keys)
    ensemble = dataclasses.replace(keys, perturbations=drawn, size=keys.size if varies else 1)
    return dataclasses.replace(config, ensemble=ensemble)


@dataclass(frozen=True, eq=False)
class Comparison(Scenario):
    """As a run, it is the baseline."""

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(self.config.baseline.measures | self.config.interventions.measures)

    def planned(self, baseline: dict[str, Schedule]) -> dict[str, Schedule]:
        where = self.forcing, self.population, self.places, self.span
        return coverages(self.config.interventions, "interventions", *where, baseline)

    @functools.cached_property
    def arms(self) -> tuple[Timetable, Timetable]:
        """The baseline's and the plan's. They have the same drivers, and so share a compiled program."""
        config = self.config
        baseline = coverages(config.baseline, "baseline", self.forcing, self.population, self.places, self.span)
        if config.interventions.in_spinup and self.history:
            raise InputError(
                "interventions.in_spinup would put a plan for the future into the past. Leave it out; what was there "
                "already belongs under baseline."
            )
        plan = self.planned(baseline)
        nothing, population = Schedule.nothing(self.population.size), yearly_population(self.forcing)
        acting = baseline | plan | self.lingering()
        drivers = [name for name in COVERAGES if name in acting]
        before, after = ({name: arm.get(name, nothing) for name in drivers} | population for arm in (baseline, plan))
        return Timetable(before), Timetable(after)

    @functools.cached_property
    def scheduled(self) -> Timetable:
        return self.arms[0]

    @functools.cached_property
    def computed(self) -> tuple[str, ...]:
        kept = (name for name in self.variables if name not in FORCING_VARIABLES)
        return tuple(dict.fromkeys([*(self.source_of(name)[0] for name in self.outcomes), *kept]))

    def _check(self) -> None:
        super()._check()
        _ = self.reporting  # its files are inputs too

    @property
    def days_stepped(self) -> int:
        return self.span.spinup_days + len(ARMS) * self.days

    def plan(self, block_size: int, least_blocks: int) -> Plan:
        return super().plan(min(block_size, max(_MOST_CELL_DAYS // self.days_stepped, 1)), least_blocks)

    def layouts(self, plan: Plan) -> dict[str, Layout]:
        """`sums` are over the days, of each outcome times the people who have it, and last of the people alone."""
        layouts, dims = super().layouts(plan), self.forcing.domain.dims
        run = layouts[RESULT]
        arrays = {
            name if name in FORCING_VARIABLES else f"{arm}_{name}": spec
            for name, spec in run.arrays.items()
            for arm in ARMS
        }
        if self.members.has_axis and (self.weathers.future or len(self.weathers.models) > 1):
            for name in set(WEATHER) & set(arrays):
                arrays[name] = ArraySpec(arrays[name].dims, arrays[name].attrs | {"comment": "of member 0"})
        arrays |= {"sums": ArraySpec((*["member"] * self.members.has_axis, "arm", "outcome", *dims), {})}
        arrays |= {name: ArraySpec(dims, {}) for name in ("covered", "slope")}
        frame = run.frame.assign_coords(arm=range(len(ARMS)), outcome=range(len(self.outcomes) + 1))
        return layouts | {RESULT: Layout(frame, arrays, run.chunks, np.dtype(float))}

    def run_block(self, block: Block, plan: Plan, stores: Stores, engine: Engine, progress: Progress) -> Totals:
        return BlockTally(self, block, plan.chunk_days, stores, progress).run(self.own_engine(engine))


def open_comparison(config: CompareConfig, log: Log) -> Comparison:
    variables = choose_variables(config) if config.output.variables is not None else ()
    return Comparison.opened(config, log, variables)
