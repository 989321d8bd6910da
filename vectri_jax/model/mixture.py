"""Several species in one cell. They share its water and bite the same people, and are otherwise apart."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterable
from typing import Any, ClassVar

import jax.numpy as jnp

from vectri_jax.errors import InputError, unknown_name
from vectri_jax.model import diagnostics, ponds
from vectri_jax.model.day import Day, process
from vectri_jax.model.species import SPECIES, of_species
from vectri_jax.model.state import Cells, Field, ParametersLike, State, arrays_of, state_of
from vectri_jax.model.variables import OF_MOSQUITOES, by_species

NO_MIXTURE = "[]"
_BY_SHARE = ("adult_floor", "laying_cap", "trickle", "sterile_release")  # numbers of mosquitoes
_TINY = 1e-12


def parse_mixture(given: Any) -> str:
    """Names with their weights, as the text that `Parameters` and stored keys hold."""
    if hasattr(given, "items"):
        given = [f"{name}:{weight}" for name, weight in given.items()]
    elif isinstance(given, str) or not isinstance(given, Iterable):
        given = re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", str(given or "")).strip("[]{} "))
    entries = []
    for entry in given:
        name, _, weight = str(entry).partition(":")
        if name and name not in SPECIES:
            raise unknown_name("species in model.mixture", name, SPECIES)
        if not (re.fullmatch(r"(\d*\.)?\d+(e[-+]?\d+)?", weight or "1") and 0 < float(weight or 1) < math.inf):
            raise InputError(f"model.mixture has {entry}. Give a weight above 0, as in [gambiae:0.7,funestus:0.3].")
        entries += [f"{name}:{float(weight or 1):g}"] if name else []
    if len(entries) == 1:
        raise InputError(f"model.mixture has one species. Name another too, or use species={entries[0].split(':')[0]}.")
    return f"[{','.join(entries)}]"


def shares_of(p: ParametersLike) -> list[tuple[str, float]]:
    weights = [(name, float(weight)) for name, weight in re.findall(r"(\w+):([^,\]]+)", p.mixture)]
    return [(name, weight / sum(each for _, each in weights)) for name, weight in weights]


def species_in_words(name: str, mixture: str) -> str:
    """Such as `Anopheles gambiae and funestus`: the species of the `mixture`, or `name` if there is none."""
    return "Anopheles " + " and ".join(dict.fromkeys(re.findall(r"([a-z]+):", mixture) or [name]))


def stored_name(field: str, number: int) -> str:
    """The first species has the usual fields, and the others' are in the memory, as in `adults_2`."""
    return f"{field}_{number + 1}" if number else field


def plain_name(stored: str) -> str:
    return re.sub(r"_\d+$", "", stored)


def _parameters(p: ParametersLike) -> list[ParametersLike]:
    """Each species' own parameters. Each kind of water is divided by how much they use it, and by their shares."""
    shares = [share for _, share in shares_of(p)]
    species = [of_species(p, name) for name, _ in shares_of(p)]
    uses = [ponds.uses(own) for own in species]
    claimed = {kind: sum(share * use[kind] for share, use in zip(shares, uses, strict=True)) for kind in uses[0]}
    return [
        own.replace(
            breeding_scheme="habitats",
            **{kind: share * value**2 / jnp.maximum(claimed[kind], _TINY) for kind, value in use.items()},
            **{name: share * getattr(own, name) for name in _BY_SHARE},
        )
        for own, share, use in zip(species, shares, uses, strict=True)
    ]


class _Species(Day):
    mixture: Mixture

    @process
    def own_inoculation(self) -> Cells:
        return super().inoculation

    @process
    def inoculation(self) -> Cells:
        return functools.reduce(jnp.add, [day.own_inoculation for day in self.mixture.species])


class Mixture(Day):
    """The first species' day moves the people, and whatever else is not the mosquitoes' own."""

    SPECIES_DAY: ClassVar[type[_Species]]

    @classmethod
    def fields(cls, p: ParametersLike) -> dict[str, Field]:
        def part(field: Field, share: float) -> Field:
            return field._replace(first=lambda p: share * field.first(p))

        fields = super().fields(p)
        return fields | {
            stored_name(name, number): part(field, share)
            for number, (_, share) in enumerate(shares_of(p))
            for name, field in fields.items()
            if field.of_mosquitoes
        }

    @process
    def own_fields(self) -> list[str]:
        return [name for name, field in self.SPECIES_DAY.fields(self.p).items() if field.of_mosquitoes]

    @process
    def species(self) -> list[_Species]:
        arrays, days = arrays_of(self.state), []
        shared = {name: values for name, values in arrays.items() if plain_name(name) not in self.own_fields}
        for number, p in enumerate(_parameters(self.p)):
            own = {name: arrays[stored_name(name, number)] for name in self.own_fields}
            days.append(self.SPECIES_DAY(p, state_of(shared | own, self.PEOPLE), self.weather, self.drivers))
            days[-1].mixture = self
        return days

    def tomorrow(self) -> State:
        states = [arrays_of(day.tomorrow()) for day in self.species]
        own = {stored_name(name, number): each[name] for number, each in enumerate(states) for name in self.own_fields}
        return state_of(states[0] | own, self.PEOPLE)

    def output(self, name: str) -> Cells:
        variable, wanted = by_species(name) or (name, None)
        days = [day for day, (own, _) in zip(self.species, shares_of(self.p), strict=True) if wanted in (None, own)]
        if variable == "season_length":
            return diagnostics.season_length(self.output("eir"))
        if variable == "cspr":
            return sum(day.census.infectious for day in days) / functools.reduce(jnp.add, [day.vector for day in days])
        if variable in OF_MOSQUITOES:
            return functools.reduce(jnp.add, [day.output(variable) for day in days])
        return days[0].output(name)


@functools.cache
def mixed(model: Any) -> type[Day]:
    return type("Day", (Mixture, model), {"SPECIES_DAY": type("Day", (_Species, model), {})})
