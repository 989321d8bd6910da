"""A night's search for a meal among nets and sprayed houses. After Griffin et al. 2010."""

from typing import NamedTuple

import jax.numpy as jnp

from vectri_jax.model.state import Cells, ParametersLike

_TINY = 1e-9


class Encounter(NamedTuple):
    """Shares of the females that come to a house, or for someone in bed."""

    repelled: Cells | float = 0.0
    killed: Cells | float = 0.0


class Feeding(NamedTuple):
    """The factors by which nets and spray change a night's feeding. Each is 1 where no one is protected."""

    ending: Cells | float = 1  # on the share of seekers whose search ends tonight, by a meal or by death
    biting: Cells | float = 1  # on the bites that people get
    infecting: Cells | float = 1  # on a seeker's chance of infection
    surviving: Cells | None = None  # on survival over a whole gonotrophic cycle
    indoors: Cells | float = 1  # on the share of fed females that rest in houses


def tonight(house: Encounter | None, bed: Encounter | None, on_people: Cells, p: ParametersLike) -> Feeding:
    """`on_people` is the share of attempts that are on people. A female that is turned away tries the next night."""
    if house is None and bed is None:
        return Feeding()
    (kept_out, killed_by_wall), (off_net, killed_by_net) = house or Encounter(), bed or Encounter()
    indoors, at_bed = jnp.maximum(p.bites_indoors, p.bites_in_bed), (1 - kept_out) * p.bites_in_bed
    repelled = indoors * kept_out + at_bed * off_net
    biting = 1 - repelled - at_bed * killed_by_net
    # Walls kill a female as she rests after her meal, so her bite still counts.
    fed_and_alive = biting - killed_by_wall * (indoors - p.bites_in_bed * (off_net + killed_by_net))
    ending = jnp.maximum(1 - on_people * repelled, _TINY)
    succeeding = jnp.maximum(1 - on_people * (1 - fed_and_alive), _TINY)
    infecting = jnp.maximum(fed_and_alive, 0) * ending / succeeding
    housed = jnp.maximum(fed_and_alive - (1 - indoors), 0) / (jnp.maximum(indoors, _TINY) * succeeding)
    return Feeding(ending, jnp.maximum(biting, 0), infecting, succeeding / ending, housed)


def frequency(gonotrophic_rate: Cells, ending: Cells) -> Cells:
    """Cycles in a day: each takes the eggs' ripening, and the further nights until a search ends."""
    rate = jnp.minimum(gonotrophic_rate, 1)
    return rate * ending / jnp.maximum(ending + rate * (1 - ending), _TINY)


def survival(natural: Cells, feeding: Feeding, frequency: Cells) -> Cells:
    """Daily survival, with each cycle's risk spread over its days."""
    return natural if feeding.surviving is None else natural * jnp.exp(frequency * jnp.log(feeding.surviving))
