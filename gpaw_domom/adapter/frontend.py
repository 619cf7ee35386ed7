"""GPAW's ASE calculator, as a base for calculators of ours."""
from abc import ABC, abstractmethod
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NoReturn, Self

import gpaw
import numpy as np
from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from gpaw.new.ase_interface import ASECalculator
from gpaw.new.calculation import CalculationModeError

from gpaw_domom.adapter import gpw
from gpaw_domom.adapter.gaussian import revived
from gpaw_domom.adapter.host import Logger
from gpaw_domom.adapter.output import StateDFT
from gpaw_domom.arrays import Array
from gpaw_domom.errors import UnsupportedError


class _CollinearError(UnsupportedError, CalculationModeError):
    """GPAW's refusal, which is also one of ours."""


class _NoSuchProperty(UnsupportedError, PropertyNotImplementedError):
    """ASE's refusal, which is also one of ours."""


class _WithGaussianSets(ASECalculator):
    """GPAW's calculator, which also knows the functions of a Gaussian set."""

    def fixed_density(self, **arguments: Any) -> ASECalculator:
        """GPAW would look a Gaussian set up by its name."""
        own = {a: dataset.basis for a, dataset in enumerate(self.dft.setups)
               if dataset.basis.rgd is not None}
        return super().fixed_density(**{
            **arguments, 'basis': revived(arguments.get('basis', own))})


class Frontend(_WithGaussianSets, ABC):
    """With ``converge`` in place of the SCF loop."""

    implemented_properties = ['energy', 'free_energy', 'forces', 'dipole',
                              'magmom', 'magmoms']
    _dft: StateDFT | None

    @abstractmethod
    def converge(self, atoms: Atoms | None) -> bool:
        """Bring the results up to date, by ``show``; tell if they are new."""

    def show(self, dft: StateDFT, atoms: Atoms) -> None:
        self._dft, self._atoms = dft, atoms.copy()

    @property
    def has_results(self) -> bool:
        return self._dft is not None and 'energy' in self._dft.results

    @property
    def dft(self) -> StateDFT:
        if self._dft is None and self._atoms is not None:
            self.converge(self._atoms)
        if self._dft is None:
            raise AttributeError('Nothing is computed yet. Call '
                                 'atoms.get_potential_energy() first.')
        return self._dft

    def iconverge(self, atoms: Atoms | None, *,
                  need_wfs: bool = False) -> Iterator[SimpleNamespace]:
        if self.converge(atoms):
            yield SimpleNamespace(niter=self.get_number_of_iterations())

    def calculate_property(self, atoms: Atoms | None, prop: str) -> Any:
        if prop == 'stress':
            raise _NoSuchProperty('LCAO mode has no stress.')
        return super().calculate_property(atoms, prop)

    def get_property(self, name: str, atoms: Atoms | None = None,
                     allow_calculation: bool = True) -> Any:
        if self._dft is None and not allow_calculation:
            return None
        return super().get_property(name, atoms, allow_calculation)

    def calculation_required(self, atoms: Atoms, properties: list[str]) -> bool:
        return self._dft is None or super().calculation_required(atoms, properties)

    def get_homo_lumo(self, spin: int | None = None) -> Array:
        """The highest orbital that holds an electron, and the lowest with room for
        one.  In an excited state the first may lie above the second."""
        self.converge(None)
        channels = slice(None) if spin is None else [spin]
        eps_skn, f_skn = self.eigenvalues()[channels], self.occupations()[channels]
        return np.array([eps_skn[f_skn > 0].max(initial=-np.inf),
                         eps_skn[f_skn < 1].min(initial=np.inf)])

    def create_new_calculation(self, atoms: Atoms) -> None:
        self.converge(atoms)

    create_new_calculation_from_old = move_atoms = create_new_calculation

    def diagonalize_full_hamiltonian(self, *given: object, **more: object) -> NoReturn:
        raise UnsupportedError('diagonalize_full_hamiltonian is for plane waves. This '
                               'calculator has all orbitals of its basis already.')

    def get_fermi_levels(self) -> NoReturn:
        raise UnsupportedError('get_fermi_levels needs a level for each spin, and '
                               'there is only one. Use get_fermi_level.')

    def get_nonselfconsistent_energies(self, type: str = 'beefvdw') -> NoReturn:
        raise UnsupportedError('get_nonselfconsistent_energies needs a BEEF '
                               'functional, which DOMOM does not support.')

    def get_orbital_magnetic_moments(self) -> NoReturn:
        raise _CollinearError('get_orbital_magnetic_moments needs non-collinear '
                              'spins, which DOMOM does not support.')

    def get_wannier_localization_matrix(self, *given: object,
                                        **more: object) -> NoReturn:
        raise UnsupportedError('GPAW has no get_wannier_localization_matrix in LCAO '
                               'mode. Use get_pseudo_wave_function.')

    def initial_wannier(self, *given: object, **more: object) -> NoReturn:
        raise UnsupportedError('GPAW has no initial_wannier in LCAO mode. Use '
                               'get_pseudo_wave_function.')

    def __del__(self) -> None:
        """Leave the log open: it is shared, and closes with its last user."""


class StockFrontend(_WithGaussianSets):
    """Stock GPAW, to which a subclass adds methods."""

    @classmethod
    def create(cls, filename: Any, **arguments: Any) -> Self:
        """As gpaw.GPAW does.  Its legacy calculator is returned as it is."""
        if filename is None:
            arguments['basis'] = revived(arguments.get('basis'))
        else:
            arguments['object_hooks'] = {'basis': revived,
                                         **(arguments.get('object_hooks') or {})}
        try:
            stock = gpaw.GPAW(filename, **arguments)
        except AttributeError as error:
            if filename is None:
                raise
            raise gpw.damaged(filename, f'it lacks {error}') from error
        if type(stock) is not ASECalculator:
            return stock
        calc = cls.__new__(cls)
        calc.__dict__.update(vars(stock))
        stock.log = Logger(None, stock.comm)  # it closes its log when it goes
        return calc

    @property
    def has_results(self) -> bool:
        return self._dft is not None
