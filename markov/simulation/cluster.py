"""Runs chunks of draws here or on a dask.distributed cluster, with the same results either way."""

import pickle
import threading
import uuid
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from markov._version import __version__
from markov.arrays import Floats, draw_count
from markov.engine.compiled.lanes import LANES
from markov.errors import option, refuse
from markov.progress import Advance, part
from markov.simulation.batches import Draws

# Takes some draws, the number of the first, what to tell of progress, and how many threads to use.
Work = Callable[[Draws, int, Advance, int | None], Floats]


class Job(Protocol):
    """Something small enough to send, from which each machine builds its model once."""

    def __call__(self) -> Work: ...


def in_chunks(job: Job, draws: Draws, size: int, scheduler: str | None, advance: Advance) -> Floats:
    """The results of `size` draws at a time, joined along their last axis."""
    count = draw_count(draws)
    size = max(LANES, min(size, count // (8 * LANES) * LANES)) if scheduler else size
    chunks = {
        at: {name: values[at : at + size] for name, values in draws.items()} for at in range(0, count, size)
    }
    joined: list[Floats] = []

    def collect(start: int, chunk_results: Floats) -> None:
        if not joined:
            joined.append(np.empty((*chunk_results.shape[:-1], count)))
        joined[0][..., start : start + size] = chunk_results

    if scheduler:
        _remotely(job, chunks, scheduler, collect, advance)
    else:
        work = job()
        for start, chunk in chunks.items():
            collect(start, work(chunk, start, part(advance, count / min(size, count - start)), None))
    return joined[0]


def _remotely(
    job: Job, chunks: dict[int, Any], scheduler: str, collect: Callable[[int, Floats], None], advance: Advance
) -> None:
    try:
        from distributed import Client, as_completed
    except ImportError:
        remedy = 'In the project\'s folder, run: pip install ".[cluster]"'
        cause = "This needs dask.distributed, which is not installed."
        raise refuse(option("scheduler"), cause, remedy) from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        cause = f"No scheduler answers at {scheduler} ({error})."
        raise refuse(option("scheduler"), cause, "Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except TimeoutError:
            cause = "The scheduler has no workers."
            raise refuse(option("scheduler"), cause, f"Start one: dask worker {scheduler}") from None
        # The job travels with every chunk, so that a lost worker takes nothing with it that cannot be redone.
        parcel = (uuid.uuid4().hex, __version__, pickle.dumps(job))
        starts = {
            client.submit(_on_worker, parcel, chunk, start, pure=False): start
            for start, chunk in chunks.items()
        }
        for future in as_completed(list(starts), loop=client.loop):
            collect(starts.pop(future), future.result())
            advance(1 / len(chunks))


_LOCK = threading.Lock()
_BUILT: dict[str, Work] = {}


def _on_worker(parcel: tuple[str, str, bytes], chunk: Draws, start: int) -> Floats:
    token, version, job = parcel
    if version != __version__:
        cause = f"A worker has markov-workbench {__version__}, and this machine {version}."
        raise refuse(option("scheduler"), cause, "Install the same version everywhere.")
    with _LOCK:
        if token not in _BUILT:
            _BUILT.clear()
            _BUILT[token] = pickle.loads(job)()
        work = _BUILT[token]
    return work(chunk, start, lambda _: None, 1)
