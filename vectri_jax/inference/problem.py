"""The posterior as a function of one vector, whose entries are independent standard normals in the prior.

The vector holds a score for each scalar parameter, then the likelihoods' own unknowns, then each map's coordinates.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, optimize, sparse

from vectri_jax.cluster.tasks import Workers
from vectri_jax.engine.devices import on_host
from vectri_jax.experiment.experiment import Experiment
from vectri_jax.inference.journal import Journal
from vectri_jax.inference.runs import Changes, Means, Runs
from vectri_jax.inference.specification import Specification
from vectri_jax.inputs.tables.observations import SHARES

IMPOSSIBLE = 1e30  # the loss where the model overflows
_OWN_WIDTH = 3.0  # of the logarithm, in the prior of a likelihood's own unknown
_FARTHEST_OWN = 6.0  # score
_STEP = 0.005  # of a score, for differences; well above float32's rounding


class OwnUnknown(NamedTuple):
    likelihood: int
    name: str
    centre: float  # its estimate under the run's own parameters


def occam_penalty(information: np.ndarray) -> float:
    """The log of the prior's volume over the posterior's. Added to the loss, it gives minus the log evidence."""
    return float(np.linalg.slogdet(np.eye(len(information)) + information)[1] / 2)


class Problem:
    """`loss` is minus the logarithm of the posterior density, up to a constant."""

    def __init__(self, experiment: Experiment, given: Specification, workers: Workers, journal: Journal) -> None:
        observed, likelihoods, scalars, maps, self.process, _ = given
        self.observed, self.likelihoods, self.scalars, self.maps = observed, likelihoods, scalars, maps
        self.observations, self.cells, self.journal = observed.rows, observed.record.cells, journal
        self.runs = Runs(experiment, workers, observed.record, observed.variables, observed.periods)
        self._operator = observed.operator
        self._most = np.where(np.isin(observed.rows.variable, SHARES), 1, np.inf)
        self._factor = self.process.factor if self.process else np.zeros((0, 0))

        self.unfitted = self._observe(self.runs.forward({})[0])  # the model under the run's own parameters
        self.own = [
            OwnUnknown(number, name, value)
            for number, likelihood in enumerate(likelihoods)
            for name, value in likelihood.estimate(self.unfitted[likelihood.rows]).items()
        ]
        self._own_part = slice(len(scalars), len(scalars) + len(self.own))
        self.size = self._own_part.stop + len(maps) * len(self.cells)
        # The sizes of the scatter, which a search holds fixed between calls of `with_best_scatter`.
        self.is_scatter = np.zeros(self.size, bool)
        self.is_scatter[self._own_part] = [each.name != "reporting" for each in self.own]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("journal", "_compiled")}

    @functools.cached_property
    def _compiled(self) -> dict[str, Callable[..., Any]]:
        parts = {"loss": self._loss, "misfit": self._misfit, "curvature": jax.hessian(self._misfit, 1)}
        return {name: jax.jit(part) for name, part in parts.items()}

    def loss(self, point: jax.Array, means: Callable[[Changes], Means]) -> jax.Array:
        """`means` runs the model. That is compiled apart from the rest, as all fits of one shape can share it."""
        return self._compiled["loss"](means(self.changes(point)), point)

    @property
    def names(self) -> list[str]:
        """The names of the vector's entries that come before the maps."""
        own = [f"{self.likelihoods[each.likelihood].variable}_{each.name}" for each in self.own]
        return [prior.name for prior in self.scalars] + own

    def centre(self) -> np.ndarray:
        """The point that stands for the run's own parameters."""
        maps = [linalg.solve_triangular(self._factor, prior.central_score(), lower=True) for prior in self.maps]
        return np.concatenate([[prior.central_score() for prior in self.scalars], np.zeros(len(self.own)), *maps])

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each of `names` at the points, in its own units."""
        values = [prior.value(points[..., number]) for number, prior in enumerate(self.scalars)]
        return dict(zip(self.names, [*values, *self._own_values(points[..., self._own_part], np)], strict=True))

    def own_by_likelihood(self, point: np.ndarray) -> list[dict[str, Any]]:
        return self._grouped(self._own_values(point[self._own_part], np))

    def map_part(self, points: np.ndarray, number: int) -> np.ndarray:
        first = self._own_part.stop + number * len(self.cells)
        return points[..., first : first + len(self.cells)]

    def map_scores(self, points: np.ndarray, number: int) -> np.ndarray:
        """One map's standard normal scores in the observed cells, at the points."""
        return self.map_part(points, number) @ self._factor.T

    def predict(self, points: np.ndarray) -> np.ndarray:
        """The model's mean over each observation's days, as [point, observation]."""
        runs = (self.runs.forward(self.changes(part)) for part in self._batches(points))
        return np.array([self._observe(means) for batch in runs for means in batch])

    def settled(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points with the likelihoods' own unknowns estimated afresh, and their losses."""
        found = self.journal.recall(self._settle, points).reshape(len(points), -1)
        return found[:, 1:], found[:, 0]

    def loss_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        found = self.journal.recall(self._differentiate, np.asarray(point, float))
        return float(found[0]), found[1:]

    def information(self, point: np.ndarray) -> np.ndarray:
        """The Fisher information at a point: what the observations add to the prior's precision, the identity."""
        model, information_at = self._linearised(point)
        information = information_at(point)
        with on_host():
            curvature = np.diag(self._compiled["curvature"](model, point[self._own_part]))
        scatter = np.flatnonzero(self.is_scatter)
        information[scatter, scatter] = np.maximum(curvature[scatter - len(self.scalars)], 0)
        return information

    def with_best_scatter(self, point: np.ndarray) -> np.ndarray:
        """The point with the scatter that is most probable once the other unknowns are integrated out.

        The joint mode would not do: a map can pass through every observation, and so leave no scatter at all.
        """
        (model, information_at), point = self._linearised(point), point.copy()

        def loss(score: float, entry: int) -> float:
            point[entry] = score
            return self._judge(model, point) + occam_penalty(information_at(point))

        for entry in np.flatnonzero(self.is_scatter):
            bounds, options = (-_FARTHEST_OWN, _FARTHEST_OWN), {"xatol": 1e-3}
            point[entry] = optimize.minimize_scalar(loss, bounds=bounds, args=(entry,), options=options).x
        return point

    def _linearised(self, point: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The model's values, and the information as a function of a point that differs only in its scatter."""
        found = self.journal.recall(self._terms_and_slopes, np.where(self.is_scatter, 0, point))
        (terms, *slopes), rows = found.reshape(-1, self._operator.nnz), np.arange(len(self.observations))
        model = np.clip(np.bincount(self._operator.row, terms), 0, self._most)
        # A reporting factor scales the model. A scatter's size tells nothing about the mean, nor the mean about it.
        scaling = [
            _OWN_WIDTH * model * (each.name == "reporting") * np.isin(rows, self.likelihoods[each.likelihood].rows)
            for each in self.own
        ]
        by_cell = self._operator.row, self._operator.col % len(self.cells)
        slopes = [sparse.csr_array((slope, by_cell), (len(rows), len(self.cells))) for slope in slopes]
        columns = [slope.sum(1) for slope in slopes[: len(self.scalars)]] + scaling
        columns = [sparse.csr_array(column[:, None]) for column in columns] + slopes[len(self.scalars) :]
        jacobian = sparse.hstack(columns).tocsr()
        mixing = linalg.block_diag(np.eye(self._own_part.stop), *[self._factor] * len(self.maps))

        def information_at(point: np.ndarray) -> np.ndarray:
            weights = np.zeros(len(model))
            for likelihood, own in zip(self.likelihoods, self.own_by_likelihood(point), strict=True):
                weights[likelihood.rows] = likelihood.fitted * likelihood.information(model[likelihood.rows], own)
            return mixing.T @ ((jacobian.T @ sparse.diags_array(weights) @ jacobian) @ mixing)

        return model, information_at

    def _batches(self, points: np.ndarray) -> Iterator[np.ndarray]:
        size = self.runs.sets_at_once
        return (points[first : first + size] for first in range(0, len(points), size))

    def changes(self, points: Any, steps: Any = None) -> Changes:
        """Each fitted parameter's values by cell, at the points. `steps` [parameter, point, 1] move the scores."""
        scores = [points[..., number, None] for number in range(len(self.scalars))]
        scores += [self.map_scores(points, number) for number in range(len(self.maps))]
        return {
            prior.name: prior.value(score if steps is None else score + steps[number]) * np.ones(len(self.cells))
            for number, (prior, score) in enumerate(zip((*self.scalars, *self.maps), scores, strict=True))
        }

    def _observe(self, means: np.ndarray) -> np.ndarray:
        return np.clip(self._operator @ means.ravel(), 0, self._most)  # against rounding

    def _own_values(self, scores: Any, xp: Any) -> list[Any]:
        return [each.centre * xp.exp(_OWN_WIDTH * scores[..., number]) for number, each in enumerate(self.own)]

    def _grouped(self, values: Sequence[Any]) -> list[dict[str, Any]]:
        groups: list[dict[str, Any]] = [{} for _ in self.likelihoods]
        for each, value in zip(self.own, values, strict=True):
            groups[each.likelihood][each.name] = value
        return groups

    def _misfit(self, model: jax.Array, own_scores: jax.Array) -> Any:
        return -sum(
            jnp.where(likelihood.fitted, likelihood.log_density(model[likelihood.rows], own), 0).sum()
            for likelihood, own in zip(self.likelihoods, self._grouped(self._own_values(own_scores, jnp)), strict=True)
        )

    def _loss(self, means: Means, point: jax.Array) -> jax.Array:
        terms = self._operator.data * means.ravel()[self._operator.col]
        model = jnp.clip(jax.ops.segment_sum(terms, self._operator.row, len(self._most)), 0, self._most)
        return self._misfit(model, point[self._own_part]) + point @ point / 2

    def _judge(self, model: np.ndarray, point: np.ndarray) -> float:
        """The loss, where the model's values are known."""
        with on_host():
            misfit = float(self._compiled["misfit"](model, point[self._own_part]))
        return misfit + point @ point / 2 if np.isfinite(misfit) else IMPOSSIBLE

    def _settle(self, points: np.ndarray) -> np.ndarray:
        found = np.c_[np.full(len(points), IMPOSSIBLE), points]
        for row, model in zip(found, self.predict(points), strict=True):
            if np.isfinite(model).all():
                estimates = [likelihood.estimate(model[likelihood.rows]) for likelihood in self.likelihoods]
                ratios = [estimates[each.likelihood][each.name] / each.centre for each in self.own]
                row[1:][self._own_part] = np.log(ratios) / _OWN_WIDTH
                row[0] = self._judge(model, row[1:])
        return found

    def _differentiate(self, point: np.ndarray) -> np.ndarray:
        with on_host():
            found = np.hstack(jax.value_and_grad(self.loss)(point, self.runs.shared))
        return found if np.isfinite(found).all() and found[0] < IMPOSSIBLE else np.r_[IMPOSSIBLE, 0 * point]

    def _terms_and_slopes(self, point: np.ndarray) -> np.ndarray:
        """The terms of the observation operator, and their slopes by each parameter from central differences.

        Cells are independent, so one pair of runs gives a whole map's slopes.
        """
        each = np.eye(len(self.scalars) + len(self.maps))
        steps = self._batches(_STEP * np.r_[0 * each[:1], each, -each])
        runs = (self.runs.forward(self.changes(point, part.T[..., None])) for part in steps)
        terms = np.array([self._operator.data * means.flat[self._operator.col] for batch in runs for means in batch])
        up, down = np.split(terms[1:], 2)
        return np.r_[terms[:1], np.nan_to_num((up - down) / (2 * _STEP), posinf=0, neginf=0)]
