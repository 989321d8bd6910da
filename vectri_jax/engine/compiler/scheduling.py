"""The order of a day's operations, and its stages.

A long run of straight code is bound by fetching its instructions. So the day is cut into stages that fit the
processor's cache, and each stage is run for several vectors of cells before the next begins.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vectri_jax.engine.compiler.graph import Graph, Place

STAGE_SIZE = 1200  # operations
_NEAR = 100  # operations
_FEW_USERS = 6  # a value with more, such as a rate, is held throughout anyway


class Store(NamedTuple):
    place: Place
    value: int
    guard: int | None = None  # a condition; the store may be left out for a vector in which no lane meets it


Task = int | Store  # a node to work out, or a store


class Stage(NamedTuple):
    tasks: list[Task]
    guard: int | None = None


class Schedule(NamedTuple):
    once: list[Stage]  # what does not change from day to day
    daily: list[Stage]


def operands_of(graph: Graph, task: Task) -> tuple[int, ...]:
    return (task.value,) if isinstance(task, Store) else graph.nodes[task].operands


def replaced_by(graph: Graph, store: Store) -> int | None:
    """The input that a store overwrites."""
    return graph.input_at(store.place, graph.nodes[store.value].dtype)


def guards_of(graph: Graph, stores: Sequence[Store]) -> dict[int, int | None]:
    """For each node that the stores need, the one condition under which they need it, or None if always."""
    guards: dict[int, int | None] = {}

    def need(number: int, guard: int | None) -> None:
        guards[number] = guard if guards.get(number, guard) == guard else None

    for store in stores:
        need(store.value, store.guard)
        if store.guard is not None:
            need(store.guard, None)
    for number in reversed(range(len(graph.nodes))):
        if number in guards:
            node, guard = graph.nodes[number], guards[number]
            own = (None, node.operands[0], None) if node.op == "branch" and guard is None else itertools.repeat(guard)
            for operand, each in zip(node.operands, own, strict=False):
                need(operand, each)
    return guards


def with_guards(graph: Graph, stores: Sequence[Store]) -> list[Store]:
    """Without those that change nothing, and with a guard on those that change something only in a branch."""

    def guarded(store: Store) -> Store:
        node = graph.nodes[store.value]
        keeps = node.op == "branch" and node.operands[2] == replaced_by(graph, store)
        return Store(store.place, node.operands[1], node.operands[0]) if keeps else store

    changing = [store for store in stores if store.value != replaced_by(graph, store)]
    found = list(map(guarded, changing))
    while True:
        # An old value is set aside when it is overwritten, so that must happen whenever the old value is needed.
        guards, before = guards_of(graph, found), found
        old = [guards.get(replaced_by(graph, each), each.guard) for each in before]  # type: ignore[arg-type]
        found = [each if each.guard == own else plain for each, own, plain in zip(before, old, changing, strict=True)]
        if found == before:
            return found


def schedule(graph: Graph, stores: Sequence[Store]) -> Schedule:
    """The stores are made in about the order given, so those that share much should be neighbours."""
    stores = with_guards(graph, stores)
    guards = guards_of(graph, stores)
    computed = sorted(number for number in guards if graph.nodes[number].operands)
    daily: list[Task] = [*(number for number in computed if graph.daily[number]), *stores]
    # Inputs are copied too, so that the days read them from one compact array.
    once: list[Task] = [n for n in sorted(guards) if not graph.daily[n] and n not in graph.known]

    def guard_of(task: Task) -> int | None:
        return task.guard if isinstance(task, Store) else guards[task]

    # Each task goes as late as it can. Its depth counts the changes of guard between it and the end of the day.
    depths: dict[Task, int] = {store: store.guard is not None for store in stores}
    before: dict[Task, int] = {}
    while depths != before:  # a guard may have a higher number than what it guards
        before = dict(depths)
        for task in reversed(daily):
            guard = guard_of(task)
            for operand in (*operands_of(graph, task), *([] if guard is None else [guard])):
                depths[operand] = max(depths.get(operand, 0), depths[task] + (guards[operand] != guard))

    def block_of(task: Task) -> tuple[int, int]:
        guard = guard_of(task)
        return -depths[task], -1 if guard is None else guard

    stages = []
    for _, block in itertools.groupby(sorted(_in_order(graph, daily), key=block_of), block_of):
        tasks = list(block)
        stages += _cut(tasks, guard_of(tasks[0]))
    return Schedule(_cut(once, None), stages)


def _cut(tasks: list[Task], guard: int | None) -> list[Stage]:
    count = -(-len(tasks) // STAGE_SIZE)
    return [Stage(tasks[len(tasks) * n // count : len(tasks) * (n + 1) // count], guard) for n in range(count)]


def _in_order(graph: Graph, tasks: list[Task]) -> Iterator[Task]:
    """Depth first from each store, so that few values are held at once. A task that frees one goes at once."""
    needs = {task: [each for each in dict.fromkeys(operands_of(graph, task)) if graph.daily[each]] for task in tasks}
    users: dict[int, dict[Task, None]] = {}  # that have not gone yet
    for task, operands in needs.items():
        for operand in operands:
            users.setdefault(operand, {})[task] = None
    left, touched, pressing = set(tasks), set[int](), set[int | None]()

    def frees_one(task: Task) -> bool:
        is_last = isinstance(task, Store) or any(len(users[each]) == 1 and each in touched for each in needs[task])
        return is_last and left.isdisjoint(needs[task])

    def is_near(task: Task) -> bool:
        """Whether a few operations on what has been read already would give it."""
        cone = [task]
        for each in cone:
            cone += [operand for operand in needs[each] if operand in left and operand not in cone]
            if len(cone) > _NEAR or any(operand not in left and operand not in touched for operand in needs[each]):
                return False
        return True

    for store in (task for task in tasks if isinstance(task, Store)):
        stack: list[Task] = [store]
        while stack:
            if waiting := [each for each in needs[stack[-1]] if each in left]:
                stack.append(waiting[0])
            elif (task := stack.pop()) in left:
                yield task
                left.remove(task)
                for operand in needs[task]:
                    del users[operand][task]
                made = replaced_by(graph, task) if isinstance(task, Store) else task
                changed = [each for each in (*needs[task], made) if each in users and len(users[each]) <= _FEW_USERS]
                touched.update(needs[task], () if isinstance(task, Store) else [task])
                # An overwritten value must be kept until its last use, so whatever follows from it presses.
                if isinstance(task, Store) or not pressing.isdisjoint(needs[task]):
                    pressing.add(made)
                for each in reversed(changed):
                    due = is_near if each in pressing else frees_one
                    stack += filter(due, reversed(users[each]))
                stack += [each for each in graph.abreast.get(task, ())[::-1] if each in left]  # type: ignore[arg-type]
