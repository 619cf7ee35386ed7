import warnings

import pytest
from ase import Atoms
from support import attach, boxed

from gpaw_domom import BoxWarning, gaussian_basis
from gpaw_domom.adapter import gaussian, integrals


@pytest.mark.parametrize('symbol, name, lmax, spacing, expected', [
    ('O', 'AUG-CC-pvdz', None, 0.2, 'spssppdd'),
    ('O', 'aug-cc-pVDZ', 'p', 0.2, 'spsspp'),
    ('O', 'aug-cc-pVDZ', 2, 0.3, 'spssppd'), ('C', '6-31G*', None, 0.2, 'spspd'),
    ('H', 'STO-3G', None, 0.2, 's')])
def test_functions_of_a_gaussian_set(symbol, name, lmax, spacing, expected):
    basis = gaussian.for_atoms(gaussian_basis(name, lmax), Atoms(symbol), spacing)
    assert ''.join('spdf'[f.l] for f in basis[symbol].bf_j) == expected


def test_nearly_dependent_functions_are_left_out(monkeypatch):
    atoms = boxed('H2', 4.5)
    arguments = {'basis': gaussian_basis('cc-pVTZ', 'p'), 'h': 0.25}
    whole = attach(atoms, 'homo->lumo', **arguments).state.energy
    monkeypatch.setattr(integrals, 'DEPENDENT', 3e-3)
    calc = attach(atoms, 'homo->lumo', **arguments)
    assert calc.state.energy == pytest.approx(whole, abs=0.5)
    assert calc.solution.system.geometry.integrals_k[0].dropped > 0
    calc.write('x.gpw')
    atoms.positions[0, 2] += 0.01
    assert calc.state.overlap > 0.99


def test_a_small_box_is_reported_with_the_vacuum_that_suffices():
    atoms = boxed('H2', 3.0)
    arguments = {'basis': gaussian_basis('aug-cc-pVDZ', 's'), 'h': 0.3}
    with pytest.warns(BoxWarning, match='Å of vacuum') as caught:
        attach(atoms, 'homo->lumo', **arguments)
        atoms.get_potential_energy()
    atoms.center(vacuum=caught[-1].message.vacuum)
    with warnings.catch_warnings():
        warnings.simplefilter('error', BoxWarning)
        assert attach(atoms, 'homo->lumo', **arguments).state.excitation_energy > 9


def test_overlaps_of_diffuse_f_functions_are_those_on_the_grid():
    """GPAW's own splines are off by more than 1 here."""
    atoms = boxed('N2', 8.0)
    atoms.rotate(30, (1, 2, 0), center='COU')
    calc = attach(atoms, basis=gaussian_basis('aug-cc-pVTZ'), h=0.22)
    system = calc.tracker.origin_at(atoms)[0]
    integrals, = system.geometry.integrals_k
    assert integrals.value_M.min() > 0
    assert pytest.approx(system.grid_overlap_MM, abs=5e-3) == integrals.S_MM
