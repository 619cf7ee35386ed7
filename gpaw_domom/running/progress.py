"""Lines on standard error that say how far a long run has come."""
import os
import shutil
import sys
import time
from typing import TextIO

from gpaw_domom.adapter.host import world
from gpaw_domom.states.convergence import TOLERANCE, Progress

_LONG = 10.0  # s, from which a run is worth an estimate
_SILENT = 30.0  # s, after which an unfinished step is worth a line
_USUAL = 4  # evaluations of a determinant
_ENOUGH = 4  # steps, whose time says how long one takes


def duration(seconds: float) -> str:
    """As in '40 s' or '3 min'."""
    if seconds < 100:
        return f'{seconds:.0f} s'
    return f'{seconds / 60:.0f} min' if seconds < 6000 else f'{seconds / 3600:.1f} h'


def clear_line() -> None:
    """Make room on a terminal for other output."""
    if Reporter.line_is_open:
        print('\r\x1b[K', end='', file=sys.stderr, flush=True)
        Reporter.line_is_open = False


def say(text: str, stream: TextIO | None = None) -> None:
    """On the first rank alone, and by default on standard error."""
    if world.rank == 0:
        clear_line()
        print(text, file=stream or sys.stderr, flush=True)


class Reporter:
    """Prints progress on the first rank: one line that updates on a terminal, and else
    a line for each finished state, or after a long silence."""

    line_is_open = False

    def __init__(self, enabled: bool = True):
        self.enabled, self.start = enabled and world.rank == 0, time.monotonic()
        self._last_line = self.start
        self._first: tuple[float, float] | None = None  # a time, and the steps by then
        self._done = 0.0

    @property
    def shows_times(self) -> bool:
        """Is the run long enough for a step to say how much is left?"""
        return self.enabled and time.monotonic() - self.start >= _LONG

    def say(self, text: str) -> None:
        self._last_line = time.monotonic()
        if self.enabled:
            say(text)

    def _seconds_left(self, done: float, left: float | None) -> float | None:
        """The first step of a count has the set-up in it, and so says nothing of the
        others.  Nor does earlier work, as a relaxation or a run in a smaller box."""
        if left is None:
            self._first = None
            return None
        if self._first is None or done <= self._done:
            self._first = time.monotonic(), done
        (then, before), self._done = self._first, done
        if not left or done - before < min(_ENOUGH, left):
            return None
        return (time.monotonic() - then) / (done - before) * left

    def step(self, text: str, done: float, left: float | None,
             finished: bool = True) -> None:
        """After so many steps of this run, with about so many to come, if known."""
        elapsed, to_come = time.monotonic() - self.start, self._seconds_left(done, left)
        if self.shows_times:
            more = '' if to_come is None else f', about {duration(to_come)} left'
            text += f' ({duration(elapsed)} elapsed{more})'
        if self.enabled and sys.stderr.isatty() and os.environ.get('TERM') != 'dumb':
            width = shutil.get_terminal_size().columns - 1
            print(f'\r\x1b[K{text[-width:]}', end='', file=sys.stderr, flush=True)
            Reporter.line_is_open = True
        elif finished or time.monotonic() > self._last_line + _SILENT:
            self.say(text)


class Evaluations(Reporter):
    """Reports each of so many determinants, as a calculator's hook 'scf_step'."""

    def __init__(self, enabled: bool, determinants: int):
        super().__init__(enabled)
        self.done, self.waiting = 0, determinants

    def __call__(self, step: Progress) -> None:
        self.done, self.waiting = self.done + 1, self.waiting - (step.niter == 1)
        self.step(f'{step.label}: evaluation {step.niter}, {step.energy:.6f} eV, '
                  f'residual {step.residual:.0e}', self.done,
                  max(_USUAL - step.niter, 0) + _USUAL * max(self.waiting, 0),
                  finished=step.residual < TOLERANCE)
