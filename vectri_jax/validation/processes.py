"""Figures 2 to 6: single processes, the ponds' parameters, and constant weather. None needs data."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from vectri_jax.inputs.calendars import DAY, Timeline, to_seconds
from vectri_jax.model import larvae, ponds
from vectri_jax.model.hosts import vectri as hosts
from vectri_jax.model.presets import preset
from vectri_jax.model.state import DAYS_PER_YEAR
from vectri_jax.model.step import cold_start
from vectri_jax.report import drawing
from vectri_jax.report.maps import Scale, classes, colour_bar, scale_for
from vectri_jax.report.words import number
from vectri_jax.validation.evidence import RURAL, Evidence, annual_eir, simulate
from vectri_jax.validation.findings import Finding, StudyResult

ANNUAL_EIR = "Infectious bites per person a year"
TRANSMITS = 0.01  # the paper's least annual EIR


def flushing(_: Evidence) -> StudyResult:
    rain, stages = jnp.arange(201.0), jnp.array([0, 0.25, 0.5, 1])
    survival = np.asarray(larvae.flushing(stages[:, None], larvae.flushing_of_youngest(rain, preset())))
    figure, axes = drawing.chart("Figure 2: larvae flushed by rain", "Rain (mm a day)", "Share that survive the day")
    for stage, values, colour, dashes in zip(stages, survival, drawing.COLOURS, drawing.DASHES, strict=False):
        axes.plot(rain, values, dashes, color=colour, label=f"Stage {stage:g}")
    drawing.legend(figure, 4)
    finding = Finding(
        "2",
        "Heavy rain leaves 40 % of the youngest larvae, and all of the oldest",
        "within 2 points, at 200 mm a day",
        f"{survival[0, -1]:.0%} and {survival[-1, -1]:.0%}",
        bool(np.allclose(survival[[0, -1], -1], [0.4, 1], atol=0.02)),
    )
    return StudyResult([finding], {"figure02_flushing": figure})


def transmission(_: Evidence) -> StudyResult:
    params, per_bite = preset(), np.array([0.1, 0.2, 0.3, 0.4])
    nobody_infected = cold_start(params.replace(initial_prevalence=0.0), ()).people

    def chance(eir: np.ndarray) -> np.ndarray:
        own = params.replace(vector_to_host=per_bite[:, None])
        return np.asarray(hosts.new_infections(nobody_infected, eir / DAYS_PER_YEAR, own))

    eir, nightly = np.geomspace(1, 3000, 60), chance(np.array([DAYS_PER_YEAR]))[:, 0]
    figure, axes = drawing.chart("Figure 3: from bites to infection", ANNUAL_EIR, "Daily chance of infection")
    for each, values, colour, dashes in zip(per_bite, chance(eir), drawing.COLOURS, drawing.DASHES, strict=False):
        axes.semilogx(eir, values, dashes, color=colour, label=f"{each:g} a bite")
    drawing.plain_log(axes.xaxis)
    drawing.legend(figure, 4)
    findings = [
        Finding(
            "3",
            "Uneven biting lowers the daily chance of infection",
            "it is under 0.3 at one bite a night",
            f"{nightly[2]:.3f}",
            bool(nightly[2] < 0.3),
        ),
        Finding(
            "3",
            "That chance is fairly insensitive to the chance per bite above 0.2",
            "doubling 0.2 adds under 25 % at one bite a night",
            f"it adds {nightly[3] / nightly[1] - 1:.0%}",
            bool(nightly[3] < 1.25 * nightly[1]),
        ),
    ]
    return StudyResult(findings, {"figure03_transmission": figure})


def pond_cover(evidence: Evidence) -> StudyResult:
    weather, params = evidence.focus.isel(site=0, time=slice(3 * 365)), preset()
    rain = weather.rain.values.astype(np.float32)
    cover = np.asarray(jax.lax.scan(lambda pond, mm: (ponds.refill(pond, mm, params),) * 2, jnp.float32(0), rain)[1])
    drying = (rain[1:] == 0) & (cover[:-1] > 0.01 * cover.max())
    lifetime = -1 / np.log(np.median(cover[1:][drying] / cover[:-1][drying]))
    seconds, calendar = to_seconds(weather.time.values)
    figure, axes = drawing.chart(f"Figure 4: ponds at {weather.site.item()}", y="Land under ponds (%)")
    axes.plot(seconds // DAY, 100 * cover, color=drawing.BLUE, linewidth=0.9)
    drawing.date_axis(axes, Timeline(range(seconds[0] // DAY, seconds[-1] // DAY), calendar))
    finding = Finding(
        "4",
        "At the season's fringes ponds last a few days, too few for larvae",
        "without rain they shrink by e in 1 to 7 days",
        f"{lifetime:.1f} days",
        bool(1 <= lifetime <= 7),
    )
    return StudyResult([finding], {"figure04_ponds": figure})


def _cells(axes: Axes, values: np.ndarray, x: np.ndarray, y: np.ndarray, scale: Scale, every: int = 1) -> None:
    axes.imshow(values, origin="lower", aspect="auto", **scale.style)
    axes.set_xticks(range(0, len(x), every), [f"{each:g}" for each in x[::every]])
    axes.set_yticks(range(len(y)), [f"{each:g}" for each in y])


def pond_parameters(evidence: Evidence) -> StudyResult:
    usual, factors = preset(), 2.0 ** np.arange(-2, 3)
    sides = usual.pond_loss * factors[1:4], usual.pond_growth_rate * factors, usual.pond_max_fraction * factors
    loss, growth, most = (each.ravel() for each in np.meshgrid(*map(np.asarray, sides), indexing="ij"))
    result = simulate(evidence.focus, RURAL, pond_loss=loss, pond_growth_rate=growth, pond_max_fraction=most)
    eir, site = annual_eir(result).mean(0).reshape(3, 5, 5), evidence.focus.site.item()
    figure, every = drawing.panels(f"Figure 5: the ponds' parameters, at {site}", 3, 1, 6.5, sharex=True)
    scale = scale_for(eir, by_ratio=True)
    for axes, values, each in zip(every, eir, np.asarray(sides[0]), strict=True):
        _cells(axes, values, np.asarray(sides[2]), np.asarray(sides[1]), scale)
        axes.set(title=f"Loss of {each:g} mm a day", ylabel="Growth (1/mm)")
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if value > scale.edges[-3] else drawing.BLACK
            axes.text(column, row, number(value), ha="center", va="center", fontsize=8, color=ink)
    every[-1].set_xlabel("Greatest share of land under ponds")
    colour_bar(figure, every[-1], scale, ANNUAL_EIR)
    findings = []
    claims = (
        (2, 1, "rises with the greatest pond cover"),
        (1, 1, "rises with the ponds' growth rate"),
        (0, -1, "falls as ponds lose water faster"),
    )
    for axis, sign, claim in claims:
        right, factor = sign * np.diff(eir, axis=axis) > 0, np.median(np.exp(np.diff(np.log(eir), axis=axis)))
        ours = f"{right.sum()} of {right.size} doublings do, at {site}; the median multiplies it by {factor:.2f}"
        findings.append(Finding("5", f"EIR {claim}", "9 in 10 doublings do so", ours, bool(right.mean() >= 0.9)))
    return StudyResult(findings, {"figure05_pond_parameters": figure})


def equilibrium(_: Evidence) -> StudyResult:
    temperatures, rains = np.arange(14.0, 43), np.array([0, 0.5, 1, 2, 3, 5, 10, 15, 20])
    time, (temperature, rain) = pd.date_range("2001", periods=365), np.meshgrid(temperatures, rains)
    constant = {"temperature": (temperature, "degC"), "rain": (rain, "mm/day")}
    weather = xr.Dataset(
        {
            name: (("time", "site"), np.tile(each.ravel(), (365, 1)), {"units": units})
            for name, (each, units) in constant.items()
        },
        {"time": time},
    )
    eir = {name: annual_eir(simulate(weather, RURAL, name)).reshape(rain.shape) for name in ("tompkins2013", "lmm2010")}
    figure, every = drawing.panels("Figure 6: constant weather", 2, 1, 6, sharex=True)
    scale = classes([0, TRANSMITS, 1, 10, 100, 300, 1000, 3000])
    for axes, (name, values) in zip(every, eir.items(), strict=True):
        _cells(axes, values, temperatures, rains, scale, 4)
        axes.set(title=name, ylabel="Rain (mm a day)")
    every[-1].set_xlabel("Air temperature (°C)")
    colour_bar(figure, every[-1], scale, ANNUAL_EIR)

    (ours, liverpool), warm = eir.values(), list(temperatures).index(27)
    ranges = [temperatures[(each > TRANSMITS).any(0)][[0, -1]] for each in (ours, liverpool)]
    by_rain, liverpool_by_rain = ours[:, warm], liverpool[:, warm]
    peak, at_3 = rains[liverpool_by_rain.argmax()], list(rains).index(3)
    kept = [each[at_3:].min() / each[at_3:].max() for each in (by_rain, liverpool_by_rain)]
    findings = [
        Finding(
            "6",
            "Transmission, an annual EIR over 0.01, spans 18 to 37 °C",
            "the same whole degrees",
            "{:g} to {:g} °C".format(*ranges[0]),
            ranges[0].tolist() == [18, 37],
            "larval_max_temperature was chosen to give 37 °C",
        ),
        Finding(
            "6",
            "LMM2010's range is similar, with a higher upper limit",
            "it starts within 2 °C, and ends higher",
            "{:g} to {:g} °C".format(*ranges[1]),
            bool(abs(ranges[1][0] - ranges[0][0]) <= 2 and ranges[1][1] > ranges[0][1]),
        ),
        Finding(
            "6",
            "VECTRI's EIR rises with rain, up to 20 mm a day",
            "at every step, at 27 °C",
            f"{number(by_rain[2])} at 1 mm, {number(by_rain[at_3])} at 3 and {number(by_rain[-1])} at 20",
            bool((np.diff(by_rain) > 0).all()),
        ),
        Finding("6", "LMM2010's EIR peaks at 1 mm a day", "it does at 27 °C", f"at {peak:g} mm", bool(peak == 1)),
        Finding(
            "6",
            "Above 3 mm a day, VECTRI is much less sensitive to rain than LMM2010",
            "from 3 to 20 mm, its lowest EIR is over twice as large a share of its highest",
            f"{kept[0]:.0%}, against {kept[1]:.0%}",
            bool(kept[0] > 2 * kept[1]),
        ),
    ]
    return StudyResult(findings, {"figure06_equilibrium": figure})
