"""One block of a comparison: both arms from one state, summed over people and days, and the gradient between them."""

import functools
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Array

from vectri_jax.cluster.blocks import Block, Totals
from vectri_jax.cluster.job import STATE, Progress, Stores
from vectri_jax.cluster.run import BlockRun
from vectri_jax.engine.batch import Batch, Engine
from vectri_jax.engine.threads import on_threads
from vectri_jax.engine.trajectory import Course, Inputs, trajectory
from vectri_jax.inputs.calendars import spans
from vectri_jax.model.interventions import COVERAGES, eligible_share
from vectri_jax.model.state import DAYS_PER_YEAR, Drivers, State
from vectri_jax.outputs.workspace import RESULT

if TYPE_CHECKING:
    from vectri_jax.planning.setting import Comparison

ARMS = ("baseline", "plan")
_INSIDE = 1e-4  # of the way: at no coverage at all, keeping nets up has a different slope on each side


class BlockTally(BlockRun):
    def __init__(self, job: "Comparison", block: Block, chunk_days: int, stores: Stores, progress: Progress) -> None:
        super().__init__(job, block, chunk_days, stores, progress)
        self._comparison = job

    def run(self, engine: Engine) -> Totals:
        """Each member's totals are its months of [arm, outcome], after those of the summary."""
        job, cells, members = self._comparison, self.cells, self.cells.members
        lengths = job.period.periods("month")[1]
        by_month = np.zeros((len(members), len(ARMS), len(job.outcomes) + 1, len(lengths)))
        if not len(cells):
            self.on_days(job.days_stepped)
            return cells.totals(np.zeros((2 + by_month[0].size, 0)))

        state = cells.start(engine, members, self.on_days).state()
        month_of_day, counted = np.repeat(np.arange(len(lengths)), lengths), job.regions[1][:, cells.numbers].sum(0)
        by_cell, means = np.zeros((*by_month.shape[:3], len(cells))), np.zeros((2, len(members) * len(cells)))
        outputs, factors = zip(*map(job.source_of, job.outcomes), strict=True)
        scales = np.tile(np.array(factors)[:, None, cells.numbers], len(members))
        for arm, timetable in enumerate(job.arms):
            if arm and job.config.interventions.in_spinup:
                batch = cells.start(engine, members, lambda _: None, timetable)
            else:
                batch = Batch(engine, cells.lanes(members, timetable), state)
            for days, daily in self.stream(batch, f"{ARMS[arm]}_"):
                people, months = job.people(cells.numbers, days), month_of_day[np.subtract(days, job.period.days.start)]
                rows = daily[[job.computed.index(name) for name in outputs]] * scales
                rows = np.concatenate([rows, np.ones_like(rows[:1])]).reshape(-1, len(days), len(members), len(cells))
                by_cell[:, arm] += np.einsum("vdmc,dc->mvc", rows, people)
                np.add.at(by_month[:, arm].T, months, np.einsum("vdmc,dc->dvm", rows, people * counted))
                means += daily[:2].sum(1, dtype=float) / job.days / len(ARMS)
        if STATE in self.stores:
            cells.save_state(self.stores, batch.state(), members)

        values = {"sums": by_cell if job.members.has_axis else by_cell[0]}
        if not members.start:
            values["covered"] = self._covered()
            values |= {"slope": self._slope(engine, state)} if job.config.compare.rank else {}
        region = cells.region | {"member": slice(members.start, members.stop)}
        self.stores[RESULT].write(region, {name: cells.spread(each) for name, each in values.items()})
        totals = cells.totals(means)
        for member, own in zip(members, by_month, strict=True):
            totals.sums[member] += own.ravel().tolist()
        return totals

    def _covered(self) -> np.ndarray:
        """The largest share of the people that the plan adds to any coverage."""
        job, numbers = self._comparison, self.cells.numbers
        before, after = (timetable.on(numbers) for timetable in job.arms)
        added = np.max([(after(days) - before(days)).max(1) for days in spans(job.period.days, 128)], 0)
        years = job.days / DAYS_PER_YEAR
        shares = [
            most * np.broadcast_to(eligible_share(name, job.params, years), job.population.shape).flat[numbers]
            for name, most in zip(job.scheduled.schedules, added, strict=True)
            if name in COVERAGES
        ]
        return np.max([np.zeros(len(numbers)), *shares], 0)

    def _slope(self, engine: Engine, state: State) -> np.ndarray:
        """Of the control's burden, by each cell's own step from the baseline towards the plan."""
        job, cells = self._comparison, self.cells
        inputs, course = cells.inputs(), job.course((job.burden,))
        days = range(job.period.days.start - job.span.spinup_days, job.period.days.stop)
        if not job.config.interventions.in_spinup:
            days, course = job.period.days, course._replace(cycles=0)
            drivers = {name: rows[-len(days) :] for name, rows in inputs.drivers.items()}
            inputs = inputs._replace(drivers=drivers, state=jax.tree.map(lambda leaf: leaf[..., : len(cells)], state))
        before, after = (timetable.on(cells.numbers)(days).astype(job.dtype) for timetable in job.arms)
        steps = dict(zip(job.scheduled.schedules, after - before, strict=True))
        position = float(np.clip(job.config.compare.rank_at, _INSIDE, 1 - _INSIDE))
        arrays = inputs, steps, job.people(cells.numbers, job.period.days).astype(job.dtype)
        return on_threads(functools.partial(_slope, course, position), arrays, len(cells), engine)


@functools.partial(jax.jit, static_argnums=0)
def _slope(course: Course, position: float, arrays: tuple[Inputs, Drivers, Array]) -> Array:
    """No cell depends on another, so one pass in forward mode, with every cell stepping at once, gives all of it."""
    inputs, steps, people = arrays

    def burden(position: Array) -> Array:
        moved = inputs.drivers | {name: inputs.drivers[name] + position * step for name, step in steps.items()}
        (daily,) = trajectory(inputs._replace(drivers=moved), course)[1].values()
        return (daily * people).sum(0)

    return jax.jvp(burden, (position,), (1.0,))[1]
