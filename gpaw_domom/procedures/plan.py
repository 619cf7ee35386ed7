"""What a scan computes, and how it goes on from one that a folder holds."""
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NotRequired

import numpy as np
from ase import Atoms
from ase.io import Trajectory

from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.errors import Advice, InputError
from gpaw_domom.procedures.curves import Row
from gpaw_domom.running.store import Stored, fingerprint
from gpaw_domom.states.request import Request, RequestArguments


class StoredScan(Stored):
    """The rows so far, each state's last good file, and from format 2 the plan."""

    rows: list[Row]
    saved: dict[str, str]
    frames: NotRequired[list[list[list[list[float]]]]]  # positions and cell of each
    states: NotRequired[list[RequestArguments]]


@dataclass
class Plan:
    """The geometries, the states and the calculator's settings of a scan."""

    frames: list[Atoms]
    requests: list[Request]  # the ground state first
    settings: Arguments

    def names(self) -> list[str]:
        labels = [request.label() for request in self.requests]
        return [label if labels.count(label) == 1 else f'{label} #{i}'
                for i, label in enumerate(labels)]

    @property
    def states(self) -> list[RequestArguments]:
        return [request.arguments() for request in self.requests]

    def stored(self) -> dict[str, object]:
        return {'frames': [[f.positions.tolist(), f.cell[:].tolist()]
                           for f in self.frames], 'states': self.states}

    def made(self, stored: StoredScan) -> bool:
        """Is it this plan that the folder holds?"""
        variants = [self.settings]
        if stored['format'] == 1:  # where --magmom did not set the occupations
            variants.append({name: value for name, value in self.settings.items()
                             if name != 'occupations'})
        return any(stored.get('fingerprint') == fingerprint(self.frames, self.states,
                                                            one)
                   for one in variants)

    def continuing(self, stored: StoredScan, folder: Path, boxed: bool) -> 'Plan':
        """The stored points and states, and then the new ones.  If the scan makes its
        own box, that may have grown."""
        if self.made(stored):
            return self
        old = self._earlier(stored, folder)
        shift_v = boxed * (old.frames[0].positions[0] - self.frames[0].positions[0])
        if not (old.made(stored) and all(r in self.requests for r in old.requests)
                and all(map(partial(_same, boxed), old.frames, self.frames))
                and (not boxed
                     or np.isclose(_vacuum(old.frames), _vacuum(self.frames)))):
            raise _another(folder)
        new = [frame.copy() for frame in self.frames[len(old.frames):]]
        if boxed:
            _on_grid_of(old.frames[0], new, shift_v, self.settings.get('h', 0.2))
        return Plan(old.frames + new, old.requests + [
            request for request in self.requests if request not in old.requests],
                    self.settings)

    def _earlier(self, stored: StoredScan, folder: Path) -> 'Plan':
        """Format 1 has its geometries in a trajectory, and its states by their
        names."""
        if 'frames' in stored:
            places = stored['frames']
            requests = [Request.checked(**arguments) for arguments in stored['states']]
        else:
            with Trajectory(folder / 'state0.traj', comm=serial_comm) as trajectory:
                places = [[atoms.positions, atoms.cell] for atoms in trajectory]
            named = dict(zip(self.names(), self.requests, strict=True))
            requests = [named[row['state']] for row in stored['rows']
                        if row['point'] == 0 and row['state'] in named]
        if len(places) > len(self.frames) or len(places[0][0]) != len(self.frames[0]):
            raise _another(folder)
        frames = [frame.copy() for frame in self.frames[:len(places)]]
        for frame, (positions, cell) in zip(frames, places, strict=True):
            frame.positions, frame.cell = positions, cell
        return replace(self, frames=frames, requests=requests)


def _same(boxed: bool, first: Atoms, second: Atoms) -> bool:
    shift_av = first.positions - second.positions
    return np.allclose(shift_av, boxed * shift_av[0], 0, 1e-7) and (
        boxed or np.allclose(first.cell, second.cell, 0, 1e-7))


def _vacuum(frames: list[Atoms]) -> float:
    """That which a scan was given: the least that any of its frames has."""
    return min(min(f.positions.min(), (f.cell.lengths() - f.positions).min())
               for f in frames)


def _another(folder: Path) -> InputError:
    return InputError(f'{folder} holds a scan with other geometries, states or '
                      'settings. It can only get more states, and more points at its '
                      'end. ', Advice.ANOTHER_OUTPUT, '.')


def _on_grid_of(old: Atoms, frames: list[Atoms], shift_v: np.ndarray, h: float) -> None:
    """Give them a cell that has grown from the old one by whole steps of its grid, of
    which GPAW takes multiples of four.  So the curve gets no step from the grid."""
    length_c = old.cell.lengths()
    four_c = length_c / np.maximum(np.floor(length_c / h / 4 + 0.5), 1)
    for frame in frames:
        low_c, high_c = (np.maximum(np.ceil(more_c / four_c - 1e-6), 0) * four_c
                         for more_c
                         in (-shift_v, frame.cell.lengths() + shift_v - length_c))
        frame.cell = length_c + low_c + high_c
        frame.positions += shift_v + low_c
