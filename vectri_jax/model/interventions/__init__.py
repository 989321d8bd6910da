"""The registry of interventions. Their keys, parameters, state and entries in tables and pages all follow from it."""

from typing import Any

import numpy as np

from vectri_jax.model.day import Day
from vectri_jax.model.interventions.base import Intervention
from vectri_jax.model.interventions.drugs import Chemoprevention, MassAdministration, Treatment
from vectri_jax.model.interventions.drugs_by_age import ChemopreventionByAge, MassAdministrationByAge, TreatmentByAge
from vectri_jax.model.interventions.larval_control import Draining, Larviciding
from vectri_jax.model.interventions.nets import Nets
from vectri_jax.model.interventions.spraying import Spraying
from vectri_jax.model.interventions.sterile_males import SterileMales
from vectri_jax.model.interventions.vaccine import Vaccine

INTERVENTIONS: dict[str, type[Intervention]] = {
    each.DRIVERS[0]: each
    for each in (
        *(Nets, Spraying, Larviciding, Draining, Treatment, MassAdministration, Chemoprevention, SterileMales),
        Vaccine,
    )
}
# What takes an intervention's place among people with ages.
WITH_AGES: dict[type[Day], type[Day]] = {
    Treatment: TreatmentByAge,
    MassAdministration: MassAdministrationByAge,
    Chemoprevention: ChemopreventionByAge,
}
COVERAGES = tuple(driver for each in INTERVENTIONS.values() for driver in each.DRIVERS)


def eligible_share(name: str, p: Any, years: float = 1) -> Any:
    """The share of all people whom a coverage of 1 reaches in so many years."""
    if name == "vaccine":
        return years * np.exp(-p.vaccine_age / p.mean_age) / p.mean_age
    if name == "chemoprevention" and p.hosts == "ages":
        return np.maximum(np.exp(-p.chemoprevention_from / p.mean_age) - np.exp(-p.chemoprevention_to / p.mean_age), 0)
    return p.chemoprevention_share if name == "chemoprevention" else 1
