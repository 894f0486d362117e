"""Where the table lives, and how searches are run against it.

A search is a generator that yields requests, receives their evaluations and returns a result. The
same search runs inside one task on a whole table, or on the client against shards.
"""

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from stx_dask.likelihood.shard import Evaluation, Request, Shard
from stx_dask.models.families import Model
from stx_dask.parallel import Client, Key, run_tasks

Search = Callable[[], Generator[Request, Evaluation, Any]]
_SEARCHES_IN_STEP = 32


def drive(shard: Shard, model: Model, search: Search) -> Any:
    steps = search()
    try:
        request = next(steps)
        while True:
            request = steps.send(shard.evaluate(model, [request])[0])
    except StopIteration as end:
        return end.value


@dataclass(frozen=True, eq=False)
class WholeTable:
    """One shard, here or on the workers, each of which runs whole searches on its own copy."""

    client: Client
    shard: Any

    def evaluate(self, model: Model, requests: Sequence[Request]) -> list[Evaluation]:
        if not self.client:
            return list(self.shard.evaluate(model, requests))
        return list(
            self.client.submit(Shard.evaluate, self.shard, model, requests, pure=False).result()
        )

    def solve(
        self, model: Model, searches: Mapping[Key, Search], keep_going: bool = False
    ) -> Iterator[tuple[Key, Any]]:
        tasks = {key: (self.shard, model, search) for key, search in searches.items()}
        return run_tasks(self.client, drive, tasks, keep_going=keep_going)


@dataclass(frozen=True, eq=False)
class ShardedTable:
    """Shards that stay on the workers. Searches advance in step, so they share each round trip."""

    client: Client
    shards: Sequence[Any]

    def evaluate(self, model: Model, requests: Sequence[Request]) -> list[Evaluation]:
        futures = self.client.map(_evaluate, self.shards, job=_Job(model, requests), pure=False)
        return [Evaluation.total(parts) for parts in zip(*self.client.gather(futures), strict=True)]

    def solve(
        self, model: Model, searches: Mapping[Key, Search], keep_going: bool = False
    ) -> Iterator[tuple[Key, Any]]:
        waiting = iter(searches.items())
        answered: list[tuple[Key, Any, Evaluation | None]] = []
        while True:
            room = _SEARCHES_IN_STEP - len(answered)
            answered += [(key, search(), None) for key, search in islice(waiting, room)]
            if not answered:
                return
            asking = []
            for key, steps, evaluation in answered:
                try:
                    asking.append((key, steps, steps.send(evaluation)))
                except StopIteration as end:
                    yield key, end.value
                except Exception as error:
                    if not keep_going:
                        raise
                    yield key, error
            answers = self.evaluate(model, [request for *_, request in asking]) if asking else []
            answered = [(k, s, answer) for (k, s, _), answer in zip(asking, answers, strict=True)]


@dataclass(frozen=True, eq=False)
class _Job:
    """Opaque to Dask, which would otherwise search every request for futures."""

    model: Model
    requests: Sequence[Request]


def _evaluate(shard: Shard, job: _Job) -> list[Evaluation]:
    return shard.evaluate(job.model, job.requests)
