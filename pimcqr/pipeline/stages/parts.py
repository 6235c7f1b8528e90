"""What a Monte Carlo actor sends back for a span of samples, and where in it to stop. It has no need of Ray."""

import pickle
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pimcqr.pipeline.storage.tallies import RunningTally
from pimcqr.reliability.sampling import relative_error
from pimcqr.reliability.tally import Tally
from pimcqr.study.system import System

_ERROR_OF_ONE_FAILURE = 2.8  # the relative error after a first failure, which is the least that none can mean

CountSpans = Callable[[list[int]], Iterable[Tally]]  # as `Counter.count_spans`


@dataclass(frozen=True)
class Packed:
    """A tally at a tenth of its size, for the network and the driver's memory. It is never saved.

    Unpacking is most of the driver's work, and the zlib of `Tally.to_bytes` would take several times as long.
    """

    content: bytes
    size: int

    @classmethod
    def of(cls, tally: Tally) -> "Packed":
        whole = pickle.dumps(tally, pickle.HIGHEST_PROTOCOL)
        return cls(pa.compress(whole, "zstd", asbytes=True), len(whole))

    def unpacked(self) -> Tally:
        return pickle.loads(pa.decompress(self.content, self.size, "zstd"))


@dataclass(frozen=True)
class Part:
    """One tally however long the span, and the system's outcomes in each of its steps if there is a target."""

    tally: Packed
    stops: list[int]  # where each step ends
    outcomes: np.ndarray  # [steps or 0, 2, 3]

    @classmethod
    def of(cls, count_spans: CountSpans, start: int, stop: int, step: int, system: System | None) -> "Part":
        stops, total, outcomes = [*range(start - start % step + step, stop, step), stop], RunningTally(), []
        for tally in count_spans([start, *stops]):
            total.add(tally)
            outcomes += [tally.outcomes(system)] if system else []
        return cls(Packed.of(total.merged()), stops, np.reshape(outcomes, (-1, 2, 3)))


class Stopping:
    """Stops after the first step at which the relative error is on target, however the steps are shared out."""

    def __init__(self, target: float | None, outcomes: np.ndarray) -> None:
        self.target, self.outcomes = target, outcomes

    @property
    def is_met(self) -> bool:
        return self._meets(self.outcomes)

    def take(self, part: Part) -> int:
        """Takes in the part and returns its end, or leaves it out and returns the earlier point at which to stop."""
        outcomes = self.outcomes
        for stop, more in zip(part.stops, part.outcomes, strict=False):
            outcomes = outcomes + more
            if stop < part.stops[-1] and self._meets(outcomes):
                return stop
        self.outcomes = outcomes
        return part.stops[-1]

    def expected(self, cap: int) -> float:
        """Roughly how many samples it will take, as the error falls with their square root."""
        if self.target is None:
            return cap
        error = min(relative_error(self.outcomes), _ERROR_OF_ONE_FAILURE)
        return min(float(self.outcomes[:, 0].sum()) * (error / self.target) ** 2, cap)

    def _meets(self, outcomes: np.ndarray) -> bool:
        return self.target is not None and relative_error(outcomes) <= self.target
