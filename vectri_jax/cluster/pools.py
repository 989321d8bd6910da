"""dask's worker processes: on this machine, in SLURM jobs, or behind a running scheduler."""

import contextlib
import logging
import os
import queue
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import dask
from distributed import Client, KilledWorker, Nanny, Scheduler, SpecCluster, get_worker

from vectri_jax.cluster import hardware
from vectri_jax.cluster.job import Progress
from vectri_jax.cluster.slurm import SlurmJobs
from vectri_jax.cluster.worker import Order, run_ordered
from vectri_jax.config.keys import Config
from vectri_jax.engine.devices import choose_devices, usable_cores
from vectri_jax.errors import InputError, InputWarning
from vectri_jax.outputs.workspace import Interruption

_LOOPBACK = "127.0.0.1"
_IDLE_SECONDS = 15
_SETTINGS: dict[str, Any] = {
    # dask's default makes glibc give back every large array at once, and would be set in the caller's process too.
    "distributed.nanny.pre-spawn-environ": {},
    "distributed.worker.profile.enabled": False,
}


class Pool:
    """`tend` is called while waiting, with the number of tasks done so far."""

    def __init__(self, client: Client, workers: int, label: str, tend: Callable[[int], None] = lambda _: None) -> None:
        self._client, self.workers, self.label, self._tend = client, workers, label, tend
        self._done, self._turn = 0, threading.Lock()
        self._sent: dict[int, Any] = {}

    def block_size(self, config: Config) -> int:
        """A worker is asked, as the machine that the command runs on may have no GPU."""
        if config.engine.block_size or config.device == "cpu":
            return hardware.block_size(config)
        (answer,) = self._finished([self._client.submit(hardware.block_size, config, pure=False)])
        return int(answer.result())

    def run(self, order: Order, numbers: Sequence[int], progress: Progress) -> None:
        blocks = order.plan.blocks()
        for place, _ in self.map(_run_block, _Sealed(order), numbers):
            progress(order.plan.share(blocks[numbers[place]]))

    def map(self, function: Callable[[Any, Any], Any], shared: object, items: Sequence[Any]) -> Iterator[Any]:
        """Each item's place and `function(shared, item)`, as they finish. `shared` is sent once in its life."""
        with self._turn:
            if id(shared) not in self._sent:  # as a task, it is made again if its worker is lost
                self._sent[id(shared)] = self._client.submit(_same, _Sealed(shared), pure=False)
                weakref.finalize(shared, self._sent.pop, id(shared))
        calls, sent = [_Sealed((function, item)) for item in items], [self._sent[id(shared)]] * len(items)
        futures = self._client.map(_call, calls, sent, pure=False)
        places = {future.key: place for place, future in enumerate(futures)}
        for future in self._finished(futures):
            self._done += 1
            yield places[future.key], future.result()
            future.release()

    def _finished(self, futures: Sequence[Any]) -> Iterator[Any]:
        arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(arrivals.put)
        for _ in futures:
            while True:
                with self._turn:
                    self._tend(self._done)
                with contextlib.suppress(queue.Empty):
                    future = arrivals.get(timeout=1)
                    break
            try:
                future.result()
            except KilledWorker:
                raise Interruption(
                    "One block has killed several workers, most often for want of memory. Give them more, or set a "
                    "smaller engine.block_size; the same command then goes on from the finished blocks."
                ) from None
            except CancelledError:
                raise Interruption(
                    "dask's scheduler was lost. The same command goes on from the finished blocks."
                ) from None
            yield future


class _Sealed:
    """dask would take tuples and dictionaries apart."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _same(sealed: _Sealed) -> _Sealed:
    return sealed


def _call(call: _Sealed, shared: _Sealed) -> Any:
    function, item = call.content
    return function(shared.content, item)


def _run_block(order: _Sealed, number: int) -> None:
    run_ordered(number, order.content, get_worker().state.nthreads)


@contextlib.contextmanager
def open_pool(config: Config, scratch: Path) -> Iterator[Pool]:
    """`scratch` is a folder that the workers share, for compiled programs and logs."""
    keys = config.cluster
    environment = {
        "JAX_COMPILATION_CACHE_DIR": os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(scratch / "compiled")
    }
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        if keys.address:
            client = stack.enter_context(_connect(keys.address))
            threads = sum(client.nthreads().values())
            label = f"the workers at {keys.address}"
            yield Pool(client, keys.workers or max(threads, 1), label, _warning_if_idle(client, label))
        elif keys.name == "slurm":
            jobs = stack.enter_context(SlurmJobs(config, scratch, environment))
            client = stack.enter_context(Client(jobs.cluster, set_as_default=False))
            yield Pool(client, jobs.workers, f"{jobs.workers} worker{'s' * (jobs.workers > 1)} in SLURM", jobs.tend)
        else:
            cluster = stack.enter_context(_local_cluster(config, scratch, environment))
            client, count = stack.enter_context(Client(cluster, set_as_default=False)), len(cluster.worker_spec)
            yield Pool(client, count, f"{count} worker process{'es' * (count > 1)}")


def _warning_if_idle(client: Client, label: str) -> Callable[[int], None]:
    """Another's cluster may yet grow, so the wait goes on; but it must not look like work."""
    last_seen, warned = time.monotonic(), False

    def tend(_: int) -> None:
        nonlocal last_seen, warned
        if time.monotonic() - last_seen > _IDLE_SECONDS:
            last_seen, is_idle = time.monotonic(), not client.nthreads()
            if is_idle and not warned:
                warnings.warn(
                    f"Waiting for {label}, as there are none. Start one: dask worker ADDRESS.", InputWarning, 1
                )
            warned = is_idle

    return tend


def _connect(address: str) -> Client:
    try:
        return Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise Interruption(
            f"cluster.address={address}: no dask scheduler answers ({str(error).rstrip('.')}). Check the address that "
            "`dask scheduler` printed and, for tls://, dask's certificates."
        ) from None


def worker_environments(config: Config) -> list[dict[str, str]]:
    """A local worker for each core, or for each GPU, of which it then sees only its own."""
    devices = choose_devices(config.device)
    if devices[0].platform == "cpu":
        return [{} for _ in range(config.cluster.workers or usable_cores())]
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    cards = visible.split(",")[: len(devices)] if visible else [str(number) for number in range(len(devices))]
    return [
        {"CUDA_VISIBLE_DEVICES": cards[number % len(cards)]} for number in range(config.cluster.workers or len(cards))
    ]


def _local_cluster(config: Config, scratch: Path, environment: dict[str, str]) -> SpecCluster:
    """Not LocalCluster, whose workers all have one environment."""
    private = {"host": _LOOPBACK, "dashboard_address": f"{_LOOPBACK}:0"}
    worker = private | {
        "nthreads": 1,
        "memory_limit": 0,
        "local_directory": str(scratch),
        "silence_logs": logging.CRITICAL,
    }
    workers = {
        number: {"cls": Nanny, "options": worker | {"env": environment | own}}
        for number, own in enumerate(worker_environments(config))
    }
    scheduler = {"cls": Scheduler, "options": private | {"port": 0}}
    try:
        return SpecCluster(workers, scheduler, silence_logs=logging.CRITICAL)  # type: ignore[arg-type]
    except RuntimeError as error:
        raise InputError(
            f"cluster=local: the workers did not start ({error}). A Python script must make this call under "
            '`if __name__ == "__main__":`; otherwise use cluster=threads.'
        ) from None
