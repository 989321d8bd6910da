"""How other mosquitoes and parasites differ from Anopheles gambiae and Plasmodium falciparum."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from vectri_jax.errors import unknown_name
from vectri_jax.model.state import ParametersLike


class Habits(NamedTuple):
    """Each but the mortality scales the parameter of its name, by how it compares with that of gambiae."""

    human_preference: float  # the human blood index
    mortality: float  # 1/d
    bites_indoors: float
    bites_in_bed: float
    pond_use: float
    permanent_water_use: float
    urban_water_use: float


# Feeding and mortality are those of malariasimulation (Imperial College), which cites Sherrard-Smith et al. 2019 and
# Hamlet et al. 2022, and habitats those of VECTRI 1.11. docs/species.md says which figures are assumed.
SPECIES = {
    "gambiae": Habits(0.92, 0.132, 0.90, 0.85, 1, 0.01, 0.01),
    "arabiensis": Habits(0.71, 0.132, 0.86, 0.80, 1, 0.01, 0.01),
    "funestus": Habits(0.94, 0.112, 0.87, 0.78, 0.5, 0.7, 0.1),
    "stephensi": Habits(0.21, 0.112, 0.48, 0.52, 0.01, 0.01, 1),
    "sacharovi": Habits(0.92, 0.132, 0.90, 0.85, 1, 0.02, 0.01),
}
_OWN_VALUES: dict[str, dict[str, Any]] = {
    "stephensi": {"breeding_scheme": "habitats"},
    "sacharovi": {
        "breeding_scheme": "habitats",
        "gonotrophic_degree_days": 36.7,
        "gonotrophic_threshold": 9.9,
        "larval_survival_scheme": "cutoff",
        "larval_min_temperature": 15.5,
        "larval_max_temperature": 35,
        "larval_survival": 0.85,
    },
}
PARASITES = {
    "falciparum": {},
    "vivax": {"sporogonic_degree_days": 105, "sporogonic_threshold": 14.5},  # Detinova 1962
}


def of_species(params: ParametersLike, species: str, parasite: str = "falciparum") -> Any:
    """The `Parameters` of this species and parasite, from those of gambiae, such as a preset's. They may be traced."""
    if species not in SPECIES:
        raise unknown_name("species", species, SPECIES)
    if parasite not in PARASITES:
        raise unknown_name("parasite", parasite, PARASITES)
    own, gambiae = SPECIES[species], SPECIES["gambiae"]

    def scaled(name: str) -> Any:
        value = getattr(params, name) * (getattr(own, name) / getattr(gambiae, name))
        return min(round(value, 15), 1.0) if isinstance(value, float) else jnp.minimum(value, 1)

    return params.replace(
        **{name: scaled(name) for name in Habits._fields if name != "mortality" and species != "gambiae"},
        adult_survival=params.adult_survival * math.exp(gambiae.mortality - own.mortality),
        **_OWN_VALUES.get(species, {}),
        **PARASITES[parasite],
    )
