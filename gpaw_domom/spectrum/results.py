"""A spectrum, as a user gets them."""
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypedDict

import numpy as np

from gpaw_domom.adapter.host import world
from gpaw_domom.analysis.pictured import Pictured
from gpaw_domom.errors import InputError
from gpaw_domom.geometries.oscillators import Curve
from gpaw_domom.plots import draw
from gpaw_domom.readers.measured import Measured
from gpaw_domom.reports import Record, Report, Reported
from gpaw_domom.spectrum import tables
from gpaw_domom.spectrum.levels import (
    MixedLevel,
    SpectrumState,
    SpinOrbit,
    partners_of,
    record_of_state,
)
from gpaw_domom.spectrum.pulls import StatePull
from gpaw_domom.states.ordinals import wavelength
from gpaw_domom.version import VERSION


class Band(TypedDict):
    """The absorption of all states together."""

    energy: list[float]  # eV
    molar_absorption: list[float]  # L/(mol cm)
    temperature: float  # K
    products: int  # of the Hessian
    change: float  # the share of a state's band that the last of them have moved


@dataclass(frozen=True)
class Spectrum(Reported):
    """The states of each spin, lowest first."""

    states: list[SpectrumState]
    xc: str
    coupled: bool  # if not, each state is one determinant, or a singlet of two
    spin_orbit: SpinOrbit | None = None
    pictured: Pictured | None = field(default=None, repr=False, compare=False)
    report: Report = field(default=Report(), repr=False, compare=False)
    #: The members of a radical's ground term, of which none is among the states.
    ground_degeneracy: int = 1
    band: Band | None = field(default=None, repr=False)
    measured: Sequence[Measured] = field(default=(), repr=False, compare=False)
    #: For the package alone: those of the states, until their bands are known.
    pulls: Sequence[StatePull | None] = field(default=(), repr=False, compare=False)

    def __post_init__(self) -> None:
        if not self.report.blocks:
            mixed = self.spin_orbit and tables.of_spin_orbit(self.states, self.coupling,
                                                             self.spin_orbit)
            vars(self)['report'] = Report([
                f'{self.xc}, gpaw-domom {VERSION}',
                tables.of_states(self.states, self.records()),
                tables.of_ground_term(self.ground_degeneracy),
                self.band and tables.of_bands(self.states), *(mixed or ())])

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the numbers, and none of the calculation."""
        return {**vars(self), 'pictured': None}

    def __setstate__(self, stored: dict[str, object]) -> None:
        vars(self).update(stored)
        self.__post_init__()

    def records(self) -> list[Record]:
        """For the package alone: the states as JSON has them."""
        rows = [{**record_of_state(state),
                 'wavelength': wavelength(state.excitation_energy)}
                for state in self.states]
        return [{**row, 'partners': partners_of(row, rows)} for row in rows]

    def _mixed(self) -> SpinOrbit:
        if self.spin_orbit is None:
            raise InputError('This spectrum has no spin-orbit coupling. Ask for it by '
                             'spin_orbit=True.')
        return self.spin_orbit

    @property
    def levels(self) -> list[MixedLevel]:
        """With spin-orbit coupling, lowest first."""
        return self._mixed().levels

    @property
    def convergence(self) -> dict[str, dict[str, float | None]]:
        """Of each triplet's lifetime."""
        return self._mixed().convergence

    def coupling(self, first: str, second: str) -> float:
        """The root of the summed squares of the spin-orbit elements between the two
        states' sublevels, in cm⁻¹."""
        couplings = self._mixed().couplings
        names = ['S0', *(state.name for state in self.states)]
        first, second = (str(name).strip().upper() for name in (first, second))
        for name in {first, second} - set(names):
            raise InputError(f'This spectrum has no state {name!r}. It has '
                             f'{", ".join(names)}.')
        return couplings.get(f'{first}-{second}',
                             couplings.get(f'{second}-{first}', 0.0))

    def plot(self, filename: str | Path, title: str | None = None) -> None:
        """Draw the absorption spectrum beside the levels."""
        mixed = self.spin_orbit and [
            (next(iter(level.states)), level.excitation_energy,
             level.oscillator_strength) for level in self.levels]
        draw(world.rank, 'absorption.plot_states', filename, self.records(),
             title or self.report.blocks[0], mixed=None if self.band else mixed,
             band=self.band and Curve(np.array(self.band['energy']),
                                      np.array(self.band['molar_absorption'])),
             measured=[(one.name, one.curve) for one in self.measured])

    def pictures(self, filename: str | Path) -> None:
        """Draw each state's hole and electron on the molecule."""
        if self.pictured is None:
            raise InputError('A pickled spectrum has no orbitals. Draw its pictures '
                             'before, or compute it again.')
        self.pictured.draw(filename, self.records(), str(self.report.blocks[0]))
