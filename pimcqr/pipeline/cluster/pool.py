"""An actor pool that follows the cluster's size, outlives its actors, and sizes its tasks to their speed.

`ray.util.ActorPool` leaves a task with an actor that is waiting to restart, which after the loss of a node is for ever.
"""

import heapq
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import ray

from pimcqr.errors import RunError
from pimcqr.pipeline.cluster import crashes

Span = tuple[int, int]  # the items from the first up to the second

_TASKS_PER_ACTOR = 2  # one waits behind the other, so an actor never idles while the driver is busy
_MOST_LOSSES = 5  # of one task
_LEAD_PER_ACTOR = 4  # results that may wait for an earlier one, which bounds the driver's memory
_RESULTS_A_SECOND = 16  # from all the actors together: a fraction of what the driver can take in
_TASK_SECONDS = (1.0, 60.0)  # long enough to hide Ray's overhead, and short enough to lose with a node


def task_size(rate: float, actors: int, left: float) -> float:
    """Items for an actor that does `rate` a second. Tasks shrink towards the end, so that all finish together."""
    full = rate * min(max(actors / _RESULTS_A_SECOND, _TASK_SECONDS[0]), _TASK_SECONDS[1])
    return min(max(left / (_TASKS_PER_ACTOR * actors), full / 4), full)


@dataclass(eq=False)
class _Member:
    handle: Any
    resource: str
    ready: bool = False


class Pool:
    """Its actors end with its `with` block.

    `start(resource)` makes an actor with `ready()`, and `run(start, stop)` that returns its seconds and its result.
    `wanted(rates)` is how many to have by resource, given the items a second of one actor on each that has been
    timed. `left()` is how many items are probably still needed. Tasks end on multiples of `step`.
    """

    def __init__(
        self,
        start: Callable[[str], Any],
        wanted: Callable[[Mapping[str, float]], Mapping[str, int]],
        left: Callable[[], float],
        step: int,
    ) -> None:
        self._start, self._wanted, self._left, self._step = start, wanted, left, step
        self._members: list[_Member] = []
        self._calls: dict[Any, tuple[_Member, Span | None]] = {}  # None where only the actor's answering matters
        self._unsent: list[Span] = []  # a heap
        self._rates: dict[str, float] = {}
        self._losses: Counter[int | None] = Counter()
        self._resized_at = -float("inf")
        self.most_actors = 0

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *error: object) -> None:
        for member in self._members:
            ray.kill(member.handle)

    def count_actors(self, resource: str) -> int:
        """Return how many actors on `resource` have started."""
        return sum(member.ready and member.resource == resource for member in self._members)

    def map(self, start: int, stop: int) -> Iterator[Any]:
        """The results of consecutive spans that cover these items. An earlier map's tasks are abandoned."""
        self._calls = {call: (member, None) for call, (member, _) in self._calls.items()}
        self._unsent = [(start, stop)]
        results: dict[int, tuple[int, Any]] = {}
        while start < stop:
            self._resize(-(-stop // self._step) - start // self._step)
            self._send(max(results, default=0) if len(results) > _LEAD_PER_ACTOR * len(self._members) else stop)
            self._collect(results)
            while start in results:
                start, result = results.pop(start)
                yield result

    def _resize(self, steps_left: int) -> None:
        if time.monotonic() - self._resized_at < 1:
            return
        for resource, count in self._wanted(self._rates).items():
            for _ in range(min(count, steps_left) - sum(member.resource == resource for member in self._members)):
                member = _Member(self._start(resource), resource)
                self._members.append(member)
                self._calls[member.handle.ready.remote()] = member, None
        self._resized_at = time.monotonic()

    def _send(self, before: int) -> None:
        load, ready = Counter(member for member, _ in self._calls.values()), [m for m in self._members if m.ready]
        self.most_actors, left = max(self.most_actors, len(ready)), self._left()
        for member in (m for depth in range(_TASKS_PER_ACTOR) for m in ready if load[m] <= depth):
            if not self._unsent or self._unsent[0][0] >= before:
                return
            start, end = heapq.heappop(self._unsent)
            steps = max(int(task_size(self._rates.get(member.resource, 0), len(ready), left) / self._step), 1)
            if (stop := min((start // self._step + steps) * self._step, end)) < end:
                heapq.heappush(self._unsent, (stop, end))
            self._calls[member.handle.run.remote(start, stop)] = member, (start, stop)

    def _collect(self, results: dict[int, tuple[int, Any]]) -> None:
        if not (calls := list(self._calls)):
            time.sleep(0.2)
            return
        ray.wait(calls, timeout=1)
        for call in ray.wait(calls, num_returns=len(calls), timeout=0)[0]:
            member, span = self._calls.pop(call)
            try:
                answer = ray.get(call)
            except ray.exceptions.RayTaskError:
                raise
            except ray.exceptions.RayError as error:
                self._lose(member, span, error)
                continue
            if span is None:
                member.ready, self._losses[None] = True, 0
            else:
                (start, stop), (seconds, result) = span, answer
                results[start] = stop, result
                self._rates[member.resource] = (stop - start) / seconds

    def _lose(self, member: _Member, span: Span | None, error: Exception) -> None:
        if member in self._members:
            self._members.remove(member)
            ray.kill(member.handle)
        if crashes.failed_to_start(error):
            raise RunError(
                f"A Monte Carlo actor could not start. The samples so far are kept.\n{crashes.cause_of_death(error)}"
            )
        if span:
            heapq.heappush(self._unsent, span)
            task, allowed = span[0], _MOST_LOSSES
        else:
            # One lost node can take every actor that is starting, and every abandoned task, at once.
            task, allowed = None, _MOST_LOSSES + _TASKS_PER_ACTOR * self.most_actors + len(self._members)
        self._losses[task] += 1
        if self._losses[task] > allowed:
            raise _keep_dying(error, member.ready)


def _keep_dying(error: Exception, had_started: bool) -> RunError:
    when = "while they count" if had_started else "as they start"
    remedy = " Lower monte_carlo.actors, and run the command again." if crashes.is_out_of_memory(error) else ""
    return RunError(
        f"The Monte Carlo actors keep dying {when}. The samples so far are kept.{remedy}\n"
        f"The last one: {crashes.cause_of_death(error)}"
    )
