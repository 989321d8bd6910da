"""Compare a plan of interventions, or another climate, with its baseline."""

import textwrap
from dataclasses import dataclass, replace

import pandas as pd
import xarray as xr

from vectri_jax.cluster.execution import Execution, Outcome, open_workspace
from vectri_jax.cluster.hardware import device_line
from vectri_jax.cluster.job import Progress
from vectri_jax.cluster.summary import aligned, unfinished
from vectri_jax.cluster.worker import Opener
from vectri_jax.commands import command
from vectri_jax.config.comparison import DEFAULT_FOLDER, CompareConfig
from vectri_jax.config.parsing import config_as_dict
from vectri_jax.errors import InputError
from vectri_jax.inputs.log import Log
from vectri_jax.outputs.folder import ResultFolder
from vectri_jax.outputs.workspace import Workspace
from vectri_jax.planning import climates
from vectri_jax.planning.comparison import Comparison, open_comparison, with_uncertain_effects
from vectri_jax.planning.scenario import PEOPLE_AT_SITE, Scenario
from vectri_jax.planning.tables import Tables, Tally, contradiction, maps_of, tables_of
from vectri_jax.report.words import band

_PLACES_SHOWN = 5
_BLOCKS = ".blocks.zarr"  # beside the folder, until that is written


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonResult:
    """What the folder at `path` holds. It prints as the command's summary."""

    totals: pd.DataFrame
    series: pd.DataFrame
    places: pd.DataFrame
    members: pd.DataFrame
    maps: xr.Dataset
    path: str
    _text: str

    def __repr__(self) -> str:
        return self._text


@command(CompareConfig, output="comparison")
def compare(config: CompareConfig, progress: Progress) -> ComparisonResult:
    """Count what `interventions` avert, or another climate changes. It takes the keys of `vectri-jax compare`."""
    config = with_uncertain_effects(config, [*config.interventions.measures, *config.baseline.measures])
    path = config.output.path or DEFAULT_FOLDER
    if config.baseline.is_another_climate:
        return _compare_climates(config, path, progress)
    if not config.interventions.measures:
        raise InputError(
            "There is no plan to compare. Give one, as in interventions=nets interventions.nets.coverage=0.6; or give "
            "another climate as baseline.forcing.path, baseline.period.start or baseline.params.<name>."
        )
    with Log() as log:
        job = open_comparison(config, log)
        title = f"{', '.join(config.interventions.measures).capitalize()} against the baseline"
        folder = ResultFolder(path, "comparison", title, config_as_dict(job.config), log)
        warning = job.warning(config.baseline)
        folder.attrs |= job.facts | {"warning": warning}
        blocks = f"{folder.path}{_BLOCKS}"
        workspace, outcome = _carry_out(job, open_comparison, blocks, progress)
    if outcome is None or outcome.totals is None:
        return _unfinished(str(unfinished(job, outcome, folder.label)), folder)
    with xr.open_zarr(blocks) as stored:
        tally = Tally(job, stored, outcome.totals)
        tables, maps = tables_of(job, tally), maps_of(job, tally)
        arms = stored.drop_dims(["arm", "outcome"]).drop_vars(["covered", "slope"]).drop_encoding()
        folder.write(tables._asdict() | {"maps": maps, "arms": arms.drop_attrs(deep=False) if job.variables else None})
    workspace.target.remove()
    return ComparisonResult(*tables, maps, folder.label, _summary(job, tables, warning, folder.label))


def _carry_out(job: Scenario, opener: Opener, blocks: str, progress: Progress) -> tuple[Workspace, Outcome | None]:
    workspace = open_workspace(replace(job.config, output=replace(job.config.output, path=blocks)), blocks)
    return workspace, None if job.config.cluster.dry_run else Execution(job, opener, workspace).carry_out(progress)


def _unfinished(text: str, folder: ResultFolder) -> ComparisonResult:
    empty = pd.DataFrame()
    return ComparisonResult(empty, empty, empty, empty, xr.Dataset(), folder.label, text)


def _compare_climates(config: CompareConfig, path: str, progress: Progress) -> ComparisonResult:
    with Log() as log:
        jobs = climates.open_arms(config, log)
        keys = config_as_dict(replace(config, ensemble=jobs[1].config.ensemble))
        folder = ResultFolder(path, "climates", "Malaria in two climates", keys, log)
        arms = dict(zip(climates.ARMS, map(_described, jobs, reversed(jobs)), strict=True))
        warning = jobs[0].warning(jobs[0].config.interventions)
        folder.attrs |= jobs[1].facts | arms | {"warning": warning}
        if config.cluster.dry_run:
            return _unfinished("\n\n".join(str(unfinished(job, None, folder.label)) for job in jobs), folder)
        paths = [f"{folder.path}.{arm}{_BLOCKS}" for arm in arms]
        workspaces = [
            _carry_out(job, climates.open_arm, blocks, lambda share: progress(share / 2))[0]
            for job, blocks in zip(jobs, paths, strict=True)
        ]
        change = climates.change_between(jobs, [log.enter_context(xr.open_zarr(blocks)) for blocks in paths])
        folder.write(change._asdict())
    for workspace in workspaces:
        workspace.target.remove()
    lines = opening_lines(jobs[1], warning) | arms | {"members": f"{jobs[1].size:,}"}
    for row in change.totals.itertuples():
        style = ",.0f" if climates.QUANTITIES[row.quantity].is_count else ".4g"
        agreeing = f"; {row.agreement:.0%} of the members agree on the direction" * (jobs[1].size > 1)
        lines[row.quantity.replace("_", " ")] = f"{row.baseline:{style}} to {row.scenario:{style}}{agreeing}"
    text = aligned(lines | device_line(jobs[1]) | {"output": folder.label})
    return ComparisonResult(
        change.totals, pd.DataFrame(), change.places, change.members, change.maps, folder.label, text
    )


def _described(job: Scenario, other: Scenario) -> str:
    """With what it does not share with the other climate."""
    config, theirs = job.config, config_as_dict(other.config)["params"]
    own = [f"{name}={value}" for name, value in config_as_dict(config)["params"].items() if value != theirs.get(name)]
    own += [f"past the record {job.weathers.future}"] * bool(job.weathers.future)
    return ", ".join([job.describe()["weather"], str(job.period), *own, *config.interventions.measures])


def opening_lines(job: Scenario, warning: str) -> dict[str, str]:
    return ({"warning": textwrap.fill(warning, 100)} if warning else {}) | {"model": job.config.model.name}


def people_line(job: Scenario, people: float) -> str:
    return (
        f"{people:,.0f}"
        + f", taking {PEOPLE_AT_SITE:,.0f} at each site; compare.people gives the real numbers" * job.has_made_up_people
    )


def _summary(job: Comparison, tables: Tables, warning: str, path: str) -> str:
    config, described = job.config, job.describe()
    burden, *_, prevalence, eir = tables.totals.itertuples()
    sign, change = (-1, "added") if burden.averted < 0 else (1, "averted")
    averted = f"{sign * burden.averted:,.0f}, or {sign * burden.share_averted:.1%}"
    if job.size > 1:
        low, high = sorted([sign * burden.averted_low, sign * burden.averted_high])
        averted += f"; {low:,.0f} to {high:,.0f} spans {band(job.size, config.compare.interval)}"
    lines = opening_lines(job, warning) | {name: text for name, text in described.items() if name != "control"}
    lines |= {
        "baseline": ", ".join(config.baseline.measures) or "no interventions",
        "plan": described["control"],
        "people": people_line(job, tables.places.people.sum()),
        burden.quantity.replace("_", " "): f"{burden.baseline:,.0f} in the baseline, {burden.plan:,.0f} under the plan",
        change: averted,
        "prevalence": f"{prevalence.baseline:.1%} to {prevalence.plan:.1%}, at all ages, with what microscopy misses",
        "annual EIR": f"{eir.baseline:.4g} to {eir.plan:.4g}",
    }
    for row in tables.totals.query("quantity == 'reported_cases'").itertuples():
        how = "more than" if row.averted < 0 else "of"
        lines[change] += f"\n{abs(row.averted):,.0f} {how} {row.baseline:,.0f} reported cases"
    if warning := contradiction(tables.totals, tables.places):
        lines[change] += "\n" + textwrap.fill(warning, 100)
    if len(ranked := tables.places.dropna(subset="rank").query("averted > 0")) > 1:
        best = ranked.head(_PLACES_SHOWN).itertuples()
        lines["where first"] = "\n".join(
            f"{row.rank}. {row.place}: {row.averted_per_person_covered:.3g} averted for each person covered"
            for row in best
        )
    return aligned(lines | device_line(job) | {"output": path})
