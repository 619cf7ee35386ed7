"""A stand-in for an object of GPAW's that is slow to make, and seldom used."""
from collections.abc import Callable
from functools import cached_property
from typing import Any


class Deferred:
    """Makes the object when one of its attributes is first asked for."""

    def __init__(self, make: Callable[[], object]):
        self._make = make

    @cached_property
    def _made(self) -> object:
        return self._make()

    def __getattr__(self, name: str) -> Any:
        if name.startswith('_'):
            raise AttributeError(name)
        return getattr(self._made, name)
