"""What a search took, beside its evaluations."""
import time
from typing import NamedTuple

from gpaw_domom.functionals.model import CALLS
from gpaw_domom.functionals.system import System


class Cost(NamedTuple):
    """The model calls and the time of a search."""

    model_calls: int = 0
    seconds: float = 0.0


class Meter:
    """Measures the cost from when it was made."""

    def __init__(self, system: System):
        self.calls = system.geometry.clock.calls
        self.start = Cost(self.calls[CALLS], time.perf_counter())

    def read(self) -> Cost:
        return Cost(self.calls[CALLS] - self.start.model_calls,
                    time.perf_counter() - self.start.seconds)
