"""What the files of other programs have in common: several jobs, and surroundings."""
import re
import warnings
from pathlib import Path

from ase import Atoms

from gpaw_domom.errors import InputError, InputWarning, Option
from gpaw_domom.readers.charges import SILENT, Frame, Stated

_SAME = 1e-7  # Å


class Ledger:
    """Pairs the geometries of an output with the charges and spins between them.

    A program states those before each job's first geometry, or else right after it.
    Its first job shows which.
    """

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self._stated = SILENT
        self._states_first: bool | None = None
        self._job_start = 0  # the frames of earlier jobs
        self._last_is_open = False  # has the last geometry only inherited its charge?

    def new_job(self) -> None:
        """It inherits nothing."""
        self._stated, self._job_start = SILENT, len(self.frames)

    def geometry(self, atoms: Atoms) -> None:
        """One that is printed again makes no new frame."""
        if self._states_first is None:
            self._states_first = False
        if len(self.frames) > self._job_start:
            last, stated = self.frames[-1]
            if (stated == self._stated and list(last.numbers) == list(atoms.numbers)
                    and abs(last.positions - atoms.positions).max(initial=0) < _SAME):
                self._last_is_open = False
                return
        self.frames.append(Frame(atoms, self._stated))
        self._last_is_open = True

    def electrons(self, stated: Stated) -> None:
        if self._states_first is None:
            self._states_first = True
        before, self._stated = self._stated, stated
        if self._states_first or not self.frames:
            return
        if before == SILENT and len(self.frames) > self._job_start:
            own = slice(self._job_start, None)
            self.frames[own] = [Frame(atoms, stated) for atoms, _ in self.frames[own]]
        elif self._last_is_open and len(self.frames) > self._job_start:
            self.frames[-1] = Frame(self.frames[-1].atoms, stated)
        elif stated != before:  # a further job on the same atoms
            self.frames.append(Frame(self.frames[-1].atoms.copy(), stated))
        self._last_is_open = False


def charge_line(line: str, place: str) -> Stated:
    """The numbers of fragments may follow those of the whole."""
    match = re.match(r'\s*([-+]?\d{1,4})[\s,]+(\d{1,4})(?![^\s,])', line)
    if match is None:
        raise InputError(f'{place}: expected the charge and the multiplicity, but '
                         f'found {line.strip()[:60]!r}.')
    return Stated(int(match[1]), int(match[2]))


def inherited(earlier: list[Frame], stated: Stated | None, path: Path) -> list[Frame]:
    """For a job that takes its atoms from the one before: a frame, if it differs."""
    if not earlier:
        raise InputError(f'{path} takes its atoms from an earlier job, as from a '
                         'checkpoint file. Give the output of that job instead.')
    if stated in (None, earlier[-1].stated):
        return []
    return [Frame(earlier[-1].atoms.copy(), stated or Stated())]


def warn_of_surroundings(pattern: str, text: str, path: Path) -> None:
    """If an input has this pattern, which asks for a solvent or a field."""
    if match := re.search(pattern, text, re.I):
        warnings.warn(InputWarning(
            f'{path} asks for {match[0]!r}, which is not applied. A solvent comes '
            'from ', Option('solvent'),
            ' alone, and there are no fields or point charges.'), stacklevel=2)
