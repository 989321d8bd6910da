"""Each place's burden under a plan, and its gradient. The spin-up is run once, and every plan starts from its end."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from vectri_jax.cluster.job import Progress
from vectri_jax.config.keys import CPU_BLOCK_SIZE
from vectri_jax.engine.batch import Batch, Engine
from vectri_jax.engine.kernels import SMALL_TILE_SIZE
from vectri_jax.engine.threads import on_threads
from vectri_jax.engine.trajectory import Inputs, TrajectorySpec, trajectory
from vectri_jax.errors import InputError
from vectri_jax.experiment.cells import Cells
from vectri_jax.inputs.drivers.timetable import Timetable
from vectri_jax.inputs.places.domain import split
from vectri_jax.model.interventions import INTERVENTIONS
from vectri_jax.model.state import Drivers
from vectri_jax.planning.plans import Allocation, Plan, Plans

GRADIENT_RUNS = 7  # that a gradient costs


class Responses:
    """`progress` takes the work that has been done, in runs of the period."""

    def __init__(self, job: Allocation, plans: Plans, engine: Engine, progress: Progress) -> None:
        self._job, self._plans, self._progress = job, plans, progress
        engine, forcing = job.own_engine(engine), job.forcing
        windows = split(forcing.domain.shape, forcing.chunks[1:], max(CPU_BLOCK_SIZE // job.size, SMALL_TILE_SIZE))
        found = (Cells(job, window, wanted=plans.shares.indices) for window in windows)
        self._parts = [_Part(cells, job, plans, engine) for cells in found if len(cells)]
        if not self._parts:
            raise InputError(
                "No cell that counts has both people and weather. Check that the population, the weather and the "
                "districts cover the same land."
            )
        forcing.report_filled_gaps()
        progress(job.span.spinup_days / job.days)

    def by_cell(self, plan: Plan | None) -> dict[str, np.ndarray]:
        """The job's outcomes, summed over people and days, as [member, cell]. With no plan they are the baseline's."""
        job = self._job
        timetable = job.scheduled if plan is None else self._plans.timetable(plan)
        sums = np.zeros((len(job.computed), job.size, job.population.size))
        for part in self._parts:
            sums[..., part.cells.numbers] = part.sums(timetable)
        self._progress(1)
        sources = {name: job.source_of(name) for name in job.outcomes}
        return {name: sums[job.computed.index(output)] * factor for name, (output, factor) in sources.items()}

    def burden(self, plan: Plan | None) -> np.ndarray:
        """As [member, place]."""
        return (self._plans.shares @ self.by_cell(plan)[self._job.objective].T).T

    def slope(self, plan: Plan) -> np.ndarray:
        """Of the members' mean burden, by the plan's coverages."""
        plans, slope = self._plans, np.zeros(plan.coverage.shape)
        timetable, steps = plans.timetable(plan), plans.steps(plan)
        for part in self._parts:
            by_driver = part.slopes(timetable)
            for column, name in enumerate(plans.measures):
                slope[:, column] += (by_driver[name] @ plans.weights[part.cells.numbers] * steps[name]).sum(0)
        self._progress(GRADIENT_RUNS)
        return slope


class _Part:
    """Every member of one window's cells."""

    def __init__(self, cells: Cells, job: Allocation, plans: Plans, engine: Engine) -> None:
        self.cells, self._job, self._plans, self._engine, self._members = cells, job, plans, engine, range(job.size)
        self._state = cells.start(engine, self._members, lambda _: None).state()
        self._chunks = list(cells.chunks(job.period.days, members=self._members))
        self._people = job.people(cells.numbers, job.period.days)

    def sums(self, timetable: Timetable) -> np.ndarray:
        """As [variable, member, cell]."""
        batch = Batch(self._engine, self.cells.lanes(self._members, timetable), self._state)
        sums, people = np.zeros((len(self._job.computed), self._job.size, len(self.cells))), self._people
        for daily in batch.stream(self._chunks):
            days = daily.shape[1]
            sums += np.einsum("vdmc,dc->vmc", daily.reshape(len(sums), days, *sums.shape[1:]), people[:days])
            people = people[days:]
        self._job.check_outputs(sums / np.maximum(self._people.sum(0), 1e-30), self.cells.numbers)
        return sums

    @functools.cached_property
    def _inputs(self) -> Inputs:
        def of_period(inputs: Inputs) -> Inputs:
            drivers = {name: rows[-self._job.days :] for name, rows in inputs.drivers.items()}
            return inputs._replace(drivers=drivers, state=None)

        members = (of_period(self.cells.inputs(member)) for member in self._members)
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, -1), *members)._replace(state=self._state)

    def slopes(self, timetable: Timetable) -> dict[str, np.ndarray]:
        """Of the members' mean burden, by each measure's driver, as [day, cell]."""
        job, numbers = self._job, self.cells.numbers
        spec, lanes = job.trajectory_spec((job.objective,))._replace(cycles=0), job.size * len(numbers)

        def of_lanes(values: np.ndarray) -> np.ndarray:
            return np.tile(values.astype(job.dtype), job.size)

        drivers: dict[str, Any] = dict(
            zip(timetable.schedules, map(of_lanes, timetable.on(numbers)(job.period.days)), strict=True)
        )
        inputs = self._inputs._replace(drivers=self._inputs.drivers | drivers)
        counted = self._plans.shares.sum(0) * job.source_of(job.objective)[1]
        arrays = inputs, of_lanes(self._people * counted[numbers])
        found = on_threads(functools.partial(_slopes, spec), arrays, lanes, self._engine)
        return {name: rows.reshape(job.days, job.size, -1).mean(1, dtype=float) for name, rows in found.items()}


@functools.partial(jax.jit, static_argnums=0)
def _slopes(spec: TrajectorySpec, arrays: tuple[Inputs, Array]) -> Drivers:
    inputs, people = arrays

    def burden(coverages: Drivers) -> Array:
        (daily,) = trajectory(inputs._replace(drivers={**inputs.drivers, **coverages}), spec)[1].values()
        return (daily * people).sum()

    return jax.grad(burden)({name: rows for name, rows in inputs.drivers.items() if name in INTERVENTIONS})
