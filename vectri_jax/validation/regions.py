"""Figures 11 to 13 on Kenya's counties, and prevalence against EIR."""

import numpy as np

from vectri_jax.errors import InputError
from vectri_jax.inputs.places.domain import Sites
from vectri_jax.report import drawing
from vectri_jax.report.words import number
from vectri_jax.validation.evidence import Evidence, annual_eir, simulate, time_mean
from vectri_jax.validation.findings import TUNED_PONDS, Finding, StudyResult
from vectri_jax.validation.people import draw_surveys
from vectri_jax.validation.processes import ANNUAL_EIR, TRANSMITS

_GROUPS = {  # the former Central Province with Nairobi; the lake's shore; the coast that the paper names
    "Central": ("Kiambu", "Kirinyaga", "Murang'a", "Nairobi", "Nyandarua", "Nyeri"),
    "Lake": ("Busia", "Homa Bay", "Kisumu", "Migori", "Siaya"),
    "Coast": ("Kilifi", "Kwale"),
}
_PREVALENCE = "People with the parasite (%)"
_DENSITY = "People per km²"


def kenya(evidence: Evidence) -> StudyResult:
    weather = evidence.kenya
    assert weather is not None
    names, density, warmth = weather.site.values, weather.population.values, weather.temperature.values.mean(0)
    fixed, by_warmth = (
        simulate(weather, density, {"name": "tompkins2013", "larval_growth_scheme": scheme})
        for scheme in ("fixed", "degree_day")
    )
    eir, pr, other = annual_eir(fixed).mean(0), time_mean(fixed, "PR"), time_mean(by_warmth, "PR")
    groups = {group: Sites(names, density, density).find(np.array(own)) for group, own in _GROUPS.items()}
    if any((found < 0).any() for found in groups.values()):
        raise InputError("data.path: the weather in kenya/ lacks some counties. Give the files as they were published.")

    highlands, axes = drawing.chart("Figure 11: Kenya's counties", "Mean temperature (°C)", _PREVALENCE)
    rest = np.setdiff1d(np.arange(len(names)), np.concatenate(list(groups.values())))
    for (group, own), colour, marker in zip(
        (groups | {"Other": rest}).items(), (*drawing.COLOURS[:3], drawing.GREY), "^so.", strict=True
    ):
        axes.plot(warmth[own], 100 * pr[own], marker, color=colour, label=group)
    drawing.legend(highlands, 4)
    schemes, axes = drawing.chart(
        "Figure 12: two schemes of larval growth", "Prevalence with 12 days (%)", "Prevalence with degree days (%)"
    )
    axes.plot([0, 100], [0, 100], color=drawing.GREY, linewidth=0.8)
    axes.plot(100 * pr, 100 * other, "o", color=drawing.RED, markersize=4)

    central, lake, coast = groups.values()
    free, middling = (
        (eir < TRANSMITS) & (pr < 0.01),
        [int(((each >= 0.1) & (each <= 0.4)).sum()) for each in (pr, other)],
    )
    exceptions = "".join(
        f"; {names[each]} has {pr[each]:.1%} at {warmth[each]:.1f} °C" for each in central[~free[central]]
    )
    endemic = pr[pr >= 0.1]
    usual = (endemic >= 0.4) & (endemic <= 0.9)
    findings = [
        Finding(
            "11",
            "Central Kenya is largely free of malaria",
            "most of its counties have an EIR under 0.01 and a prevalence under 1 %",
            f"{free[central].sum()} of {len(central)}{exceptions}",
            bool(free[central].mean() > 0.5),
        ),
        Finding(
            "11",
            "Prevalence is high in western Kenya",
            "it is over 40 % in most counties on the lake",
            f"{(pr[lake] > 0.4).sum()} of {len(lake)}; {pr[lake].min():.0%} to {pr[lake].max():.0%}",
            bool((pr[lake] > 0.4).mean() > 0.5),
        ),
        Finding(
            "11",
            "Prevalence on the coast is 30 to 70 %",
            "it is in Kilifi and Kwale",
            "{:.0%} and {:.0%}".format(*pr[coast]),
            bool(((pr[coast] >= 0.3) & (pr[coast] <= 0.7)).all()),
        ),
        Finding(
            "12",
            "Growth by degree days removes prevalences of 10 to 40 %",
            "at most half as many counties have them",
            f"{middling[1]} counties, against {middling[0]} with fixed growth",
            middling[1] <= middling[0] / 2,
        ),
        Finding(
            "13",
            "Where malaria is endemic, prevalence is 40 to 90 %",
            "it is in 8 in 10 of the counties over 10 %",
            f"{usual.sum()} of {len(endemic)}; {(endemic > 0.9).sum()} are higher",
            bool(usual.mean() >= 0.8),
        ),
    ]
    rural, urban = (eir[own].mean() if own.any() else np.nan for own in (density < 250, density >= 1000))
    findings.append(
        Finding(
            "13",
            "East Africa's EIR falls from 80 to 100 in the country to under 1 in cities",
            "counties under 250 people/km² average 40 to 200, and those over 1,000 under 2",
            f"{number(rural)} and {number(urban)}",
            bool(40 <= rural <= 200 and urban < 2),
            TUNED_PONDS,
        )
    )
    by_density, axes = drawing.chart("Figure 13: Kenya's counties", _DENSITY, f"{ANNUAL_EIR} (at least {TRANSMITS})")
    axes.loglog(density, np.maximum(eir, TRANSMITS), "o", color=drawing.RED, markersize=4)
    for axis in (axes.xaxis, axes.yaxis):
        drawing.plain_log(axis)
    return StudyResult(
        findings, {"figure11_highlands": highlands, "figure12_larval_schemes": schemes, "figure13_kenya": by_density}
    )


def population(evidence: Evidence) -> StudyResult:
    densities, scales = np.array([1.0, 3, 10, 30, 100, 200, 500, 1000, 3000]), np.array([35.0, 50, 70, 100])
    density, scale = (each.ravel() for each in np.meshgrid(densities, scales))
    eir = annual_eir(simulate(evidence.focus, density, zoophily_density=scale)).mean(0).reshape(len(scales), -1)
    site = evidence.focus.site.item()
    figure, axes = drawing.chart(f"Figure 13: people and EIR, at {site}", _DENSITY, ANNUAL_EIR)
    for each, values, colour, dashes in zip(scales, eir, drawing.COLOURS, drawing.DASHES, strict=False):
        axes.semilogx(densities, values, dashes, color=colour, label=f"Zoophily at {each:g}/km²")
    drawing.plain_log(axes.xaxis)
    drawing.legend(figure, 2)
    usual, effect = eir[1], (eir.max(0) / eir.min(0))
    findings = [
        Finding(
            "13",
            "EIR falls as population rises, from over 150 in rural West Africa",
            "it falls at every step, from over 150",
            f"{number(usual[0])} at 1 person/km², {number(usual[4])} at 100 and {number(usual[7])} at 1,000, at {site}",
            bool((np.diff(usual) < 0).all() and usual[0] > 150),
            TUNED_PONDS,
        ),
        Finding(
            "13",
            "Zoophily matters in empty country, and not above 200 people/km²",
            "its four values differ by over 50 % at 10 people/km², and under 5 % above 200",
            f"{effect[2] - 1:.0%} and {effect[densities > 200].max() - 1:.0%}",
            bool(effect[2] > 1.5 and effect[densities > 200].max() < 1.05),
        ),
    ]
    return StudyResult(findings, {"figure13_population": figure})


def prevalence(evidence: Evidence) -> StudyResult:
    assert evidence.prevalence is not None
    site = evidence.focus.site.item()
    result = simulate(evidence.focus, np.geomspace(1, 30_000, 40)[::-1])
    eir, detectable = annual_eir(result).mean(0), time_mean(result, "PRd")
    figure, axes = drawing.chart("Prevalence against EIR", ANNUAL_EIR, "People who test positive (%)")
    draw_surveys(axes, eir, detectable, f"Model, at {site}", evidence.prevalence)
    axes.set_xlim(TRANSMITS, 1000)
    drawing.legend(figure, 2)

    bites, share = np.hstack(list(evidence.prevalence.values()))
    compared = (bites >= max(eir.min(), 1)) & (bites <= eir.max())
    order = np.argsort(eir)
    excess = np.interp(np.log(bites[compared]), np.log(eir[order]), detectable[order]) - share[compared]
    finding = Finding(
        "12",
        "Without immunity or treatment, prevalence is overestimated",
        "at the same EIR, the model is above most surveys",
        f"above {(excess > 0).sum()} of {len(excess)} with an EIR of 1 to {number(eir.max())}; "
        f"the median gap is {100 * np.median(excess):+.0f} points",
        bool((excess > 0).mean() > 0.5),
    )
    return StudyResult([finding], {"prevalence_against_eir": figure})
