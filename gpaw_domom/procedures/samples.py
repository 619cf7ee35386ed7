"""The folder of a relaxation: all its geometries, and what steered it to them."""
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NotRequired, cast

import numpy as np
from ase import Atoms
from ase.io import Trajectory

from gpaw_domom.adapter.host import from_first_rank, serial_comm
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.arrays import Array
from gpaw_domom.files import read_stored, write_json
from gpaw_domom.functionals.final import FITTED, UNFITTED
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.running.store import Store, Stored, described, digest
from gpaw_domom.version import VERSION

_NAME, _FORMAT = 'relax', 4  # of relax.json
_HESSIAN_FORMAT = 1
Positions = list[list[float]]


class StoredSamples(Stored):
    """Those of each state, by its name."""

    samples: dict[str, list[Sample]]
    # From format 3.
    staged: NotRequired[bool]
    electrons: NotRequired[tuple[float, float | None] | None]
    earlier_paths: NotRequired[dict[str, list[Positions]]]
    earlier_minima: NotRequired[list[str]]
    final: NotRequired[str]  # from format 4


def is_staged(folder: Path, default: bool) -> bool:
    """Does its ground state begin on a coarse grid?  A folder keeps its first answer,
    and with that its default basis."""
    stored = read_stored(folder / f'{_NAME}.json', _FORMAT)
    return default if stored is None else bool(stored.get('staged', False))


class SampleFolder:
    """A run that is repeated takes the same steps, and finds them here.

    The steps of the formats before 3 were another optimizer's.  Their paths are kept as
    they are, and a run goes on from their ends.
    """

    def __init__(self, folder: Path, arguments: Arguments, staged: bool):
        """The arguments are those of the ground state.  Nothing is written yet."""
        self.store: Store[StoredSamples] = Store(folder, _NAME, _FORMAT, arguments)
        self.staged, stored = staged, self.store.stored
        #: The functional of its refined energies, which a folder keeps.
        self.final = FITTED if stored is None else stored.get('final', UNFITTED)
        self.samples: dict[str, list[Sample]] = {}
        self.electrons: tuple[float, float | None] | None = None
        self.earlier_paths: dict[str, list[Positions]] = {}
        self.earlier_minima: list[str] = []  # the states whose earlier path had ended

    def begin(self, atoms: Atoms) -> None:
        """Read what is known of this start."""
        held = [constraint.todict() for constraint in atoms.constraints]
        in_format_1 = digest([*described(atoms), held, self.store.settings])
        if (stored := self.store.begin([atoms], held, in_format_1)) is None:
            return
        self.samples, self.electrons = stored['samples'], stored.get('electrons')
        if 'earlier_paths' in stored:
            self.earlier_paths = stored['earlier_paths']
            self.earlier_minima = stored['earlier_minima']
            return
        self.earlier_paths = {name: self._earlier_path(name) for name in self.samples}
        ended = [path.name.removesuffix('-result.json')
                 for path in self.store.folder.glob('*-result.json')]
        has_left_ground = ended or any(own for name, own in self.samples.items()
                                       if name != 'ground')
        self.earlier_minima = sorted({*ended, *['ground'] * bool(has_left_ground)})

    def _earlier_path(self, name: str) -> list[Positions]:
        """The trajectory knows that a push has led nowhere, and the samples do not."""
        if (path := self.store.folder / f'{name}.traj').is_file():
            with Trajectory(path, comm=serial_comm) as trajectory:
                return [atoms.positions.tolist() for atoms in trajectory]
        return [sample['positions'] for sample in self.samples[name]
                if sample['gap'] is not None]

    def save(self) -> None:
        self.store.save(samples=self.samples, staged=self.staged,
                        electrons=self.electrons, earlier_paths=self.earlier_paths,
                        earlier_minima=self.earlier_minima, final=self.final)

    def hessian(self, compute: Callable[[], Array | None]) -> Array | None:
        """The first one, if there is any.  It is computed once, on the first rank."""
        path = self.store.folder / 'hessian.json'

        def fetch() -> list[list[float]] | None:
            with suppress(OSError, ValueError, KeyError, TypeError):  # it is made anew
                kept = json.loads(path.read_text())
                if kept['fingerprint'] == self.store.fingerprint:
                    return cast(list, kept['hessian'])
            rows = None if (H_xx := compute()) is None else H_xx.tolist()
            write_json(path, {'format': _HESSIAN_FORMAT, 'version': VERSION,
                              'fingerprint': self.store.fingerprint, 'hessian': rows})
            return rows

        rows = from_first_rank(self.store.comm, fetch)
        return None if rows is None else np.array(rows)
