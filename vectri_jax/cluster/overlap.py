"""Blocks in progress side by side, so that one is read or written while the tiles of another are stepped."""

import collections
import contextlib
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


class Overlap(ThreadPoolExecutor):
    """The blocks' threads take turns, and give way only while they wait for tiles or do what is safe among threads.

    The netCDF library is not, so no other reader or store has to be.
    """

    def __init__(self, blocks_at_once: int) -> None:
        super().__init__(blocks_at_once)
        self._at_once, self._turn = blocks_at_once, threading.Lock()

    @contextlib.contextmanager
    def waiting(self) -> Iterator[None]:
        self._turn.release()
        try:
            yield
        finally:
            self._turn.acquire()

    def in_turns(self, run: Callable[[int], Result], numbers: Iterable[int]) -> Iterator[Result]:
        """The results in order. A lone block stays on the caller's thread, where Ctrl-C stops it at once."""

        def with_turn(number: int) -> Result:
            with self._turn:
                return run(number)

        if self._at_once == 1:
            yield from map(with_turn, numbers)
            return
        running = collections.deque[Future[Result]]()
        for number in numbers:
            if len(running) == self._at_once:
                yield running.popleft().result()
            running.append(self.submit(with_turn, number))
        yield from (each.result() for each in running)
