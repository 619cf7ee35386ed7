"""GFN2-xTB, through tblite: a surface that costs a hundredth of DFT's.

Bannwarth, Ehlert and Grimme, J. Chem. Theory Comput. 15, 1652 (2019).  Its spin
polarization is that of Neugebauer et al., J. Comput. Chem. 44, 2120 (2023).
"""
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.units import Bohr, Ha
from scipy.linalg import eigh

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Notice, Part
from gpaw_domom.geometries.internals import Tangent
from gpaw_domom.geometries.surface import Sample, Surface

NAME = 'GFN2-xTB'
# A gradient's time grows as the cube of the size, and takes seconds from here on.
_MOST_ATOMS = 150
_RADON = 86  # the last element that has parameters
_NUDGE = 0.005  # Å, of the differences that give the Hessian
# Of the springs' curvature.  A mode that is softer, or unstable, is taken as so stiff.
_SOFTEST = 0.05
_DAMPINGS = 0.4, 0.1  # of the charges' mixing: the usual one, and one for hard cases
# Solvents that the ALPB model has parameters for, with their permittivities.  Without
# those parameters, a zwitterion does not survive in water.
_MEDIA = {None: 1.0, 'hexane': 1.9, 'toluene': 2.4, 'chcl3': 4.7, 'thf': 7.4,
          'ch2cl2': 8.9, 'methanol': 33.0, 'water': 78.0}


class Conditions(NamedTuple):
    """What a molecule's shape depends on, beside its atoms."""

    charge: float = 0.0
    unpaired: int = 0
    permittivity: float = 1.0


class TightBindingError(Notice, RuntimeError):
    """The method has failed on a structure, so something rougher must serve."""


def obstacle(atoms: Atoms) -> str | None:
    """Why the method is not applied to these atoms, if it is not."""
    if find_spec('tblite') is None:
        return f"{NAME} needs tblite, which is in the extra 'smiles'"
    if len(atoms) > _MOST_ATOMS:
        return f'{NAME} is too slow for more than {_MOST_ATOMS} atoms'
    if atoms.numbers.max() > _RADON or atoms.pbc.any():
        return f'{NAME} serves molecules of the elements up to radon'
    return None


class TightBinding(Surface):
    """The ground state of a molecule, in the solvent that is nearest to its own."""

    noise = 0.1

    def __init__(self, atoms: Atoms, conditions: Conditions, method: str = NAME):
        from tblite.interface import Calculator
        super().__init__(atoms)
        charge, unpaired, permittivity = conditions
        try:
            self._calculator = Calculator(method, atoms.numbers, atoms.positions / Bohr,
                                          charge, unpaired)
        except (RuntimeError, ValueError) as error:
            raise self.stopped(f'cannot begin: {error}') from error
        self._calculator.set('verbosity', 0)
        if unpaired:
            self._calculator.add('spin-polarization', 1.0)
        medium = min(_MEDIA, key=lambda name: abs(np.log(_MEDIA[name] / permittivity)))
        if medium is not None:
            self._calculator.add('alpb-solvation', medium)
        self._last = None  # the charges, from which the next point starts

    def stopped(self, *why: Part) -> TightBindingError:
        return TightBindingError(f'{NAME} ', *why)

    def step(self, position_av: Array) -> Sample:
        for damping in _DAMPINGS:
            start, self._last = self._last, None
            try:
                self._calculator.set('mixer-damping', damping)
                self._calculator.update(position_av / Bohr)
                self._last = found = self._calculator.singlepoint(start)
            except (RuntimeError, ValueError) as error:
                problem = str(error)
                continue
            gradient_av = found.get('gradient')
            if np.isfinite(gradient_av).all():
                return {'positions': position_av.tolist(), 'gap': 0.0,
                        'energy': Ha * float(found.get('energy')),
                        'forces': (-Ha / Bohr * gradient_av).tolist()}
            self._last, problem = None, 'its forces are not finite'
        raise self.stopped(f'has failed: {problem}')

    def hessian(self) -> Array:
        """At the atoms' positions, made positive.  It is that in internal coordinates,
        and so lacks what the tension of a bond adds to a bend."""
        position_av, tangent = self.atoms.positions, Tangent.of(self.atoms)

        def gradient(position_av: Array) -> Array:
            return -np.ravel(self.step(position_av)['forces'])

        tension_q = tangent.by_internals(gradient(position_av))
        nudged = position_av + _NUDGE * np.eye(position_av.size).reshape(
            -1, *position_av.shape)
        H_xx = np.array([gradient(own_av) - tension_q @ tangent.internals.slopes(own_av)
                         for own_av in nudged]) / _NUDGE
        share_m, V_xm = eigh((H_xx + H_xx.T) / 2, tangent.metric_xx)
        dual_xm = tangent.metric_xx @ V_xm
        return dual_xm * share_m.clip(_SOFTEST) @ dual_xm.T
