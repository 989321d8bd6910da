"""What the programs of a case cost on a card, and the table of that in the docs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from .cards import A100, Card
from .hlo import Launch

LAUNCH_SECONDS = 4e-6  # assumed: the least that a launch takes
WAIT_SECONDS = 20e-6  # assumed: the card stands idle while the host reads a condition and launches again
AFRICA = "`forecast`, with products", 184_315 * 51 * 215  # the case and the cell-days of africa.py
_ALLOWED_RISE = 0.01
_WORTH_A_ROW = 0.02  # of a case's time


class Cost(NamedTuple):
    """Over all calls, for each of the case's cell-days; but launches and waits are for the whole case."""

    launches: int
    waits: int
    bytes: float
    cold_bytes: float  # where some cell of every tile has stragglers on every day
    operations: float
    nanoseconds: float

    @staticmethod
    def of(warm: Iterable[Launch], cold: Iterable[Launch], calls: int, cell_days: int, card: Card) -> "Cost":
        def cost(launch: Launch) -> Cost:
            times, share = round(calls * launch.times), calls * launch.times / cell_days
            if launch.is_wait:
                return Cost(0, times, 0, 0, 0, share * 1e9 * WAIT_SECONDS)
            roofs = launch.bytes / card.memory_bandwidth, launch.operations / card.operations_per_second
            return Cost(
                times, 0, share * launch.bytes, 0, share * launch.operations, share * 1e9 * max(*roofs, LAUNCH_SECONDS)
            )

        return total(map(cost, warm))._replace(cold_bytes=total(map(cost, cold)).bytes)


def total(costs: Iterable[Cost]) -> Cost:
    return Cost(*map(sum, zip(Cost(0, 0, 0, 0, 0, 0), *costs, strict=True)))  # type: ignore[arg-type]


Table = Mapping[str, Mapping[str, Mapping[str, Cost]]]  # by case, card and program


def rises(found: Table, committed: Table) -> Iterator[str]:
    for case, by_card in found.items():
        for card, programs in by_card.items():
            if card not in committed.get(case, {}):
                yield f"{case} on an {card}: it is not in the table"
                continue
            now, before = total(programs.values()), total(committed[case][card].values())
            for name, new, old in zip(("launches", "waits", "bytes", "bytes in the cold"), now, before, strict=False):
                if new > old * (1 + _ALLOWED_RISE):
                    yield f"{case} on an {card}: {name} rise from {old:,.0f} to {new:,.0f}"


def markdown(table: Table) -> str:
    """The counts are an A100's."""
    cards = list(next(iter(table.values())))
    headings = "command", "program", "launches", "waits", "kB", "kB, cold", *(f"ns on an {card}" for card in cards)
    rows: list[Sequence[str]] = [headings, ["---"] * len(headings)]
    for case, by_card in table.items():
        programs, whole = by_card[A100.name], total(by_card[A100.name].values())
        main = [name for name, cost in programs.items() if cost.nanoseconds >= _WORTH_A_ROW * whole.nanoseconds]
        groups = {f"`{name}`": [name] for name in main}
        if others := [name for name in programs if name not in main]:
            groups[f"{len(others)} more"] = others
        for number, (label, names) in enumerate(groups.items()):
            costs = {card: total(by_card[card][name] for name in names) for card in cards}
            launches, waits, moved, cold, *_ = costs[A100.name]
            counts = f"{launches:,}", f"{waits:,}", f"{moved / 1000:.2f}", f"{cold / 1000:.2f}"
            rows.append(
                ("" if number else case, label, *counts, *(f"{each.nanoseconds:.1f}" for each in costs.values()))
            )
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def africa_seconds(table: Table) -> float:
    case, cell_days = AFRICA
    return total(table[case][A100.name].values()).nanoseconds * cell_days / 1e9
