"""Bad input is refused before any evaluation, by name."""
import gpaw
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from gpaw.new.external_potential import ConstantElectricField
from support import SETTINGS, boxed

from gpaw_domom import DOMOM, GPAW, InputError, Method, gaussian_basis
from gpaw_domom.adapter import checks
from gpaw_domom.functionals.kohnsham import KohnSham


@pytest.fixture(autouse=True)
def no_evaluations(monkeypatch):
    monkeypatch.setattr(KohnSham, '__call__',
                        lambda *args, **more: pytest.fail('evaluated'))


def run(atoms, request=None, **arguments):
    atoms.calc = GPAW(eigensolver=request or DOMOM('homo->lumo'),
                      **{**SETTINGS, 'h': 0.3, **arguments})
    atoms.get_potential_energy()


@pytest.mark.parametrize('arguments, message', [
    ({'method': 'lsr1'}, "'lsr1'.*Did you mean 'l-sr1'"),
    ({'excitation': 'hommo->lumo'}, "'hommo' names no orbital"),
    ({'excitation': 'homo'}, 'Cannot read'),
    ({'excitation': (3, 4)}, 'must be text'),
    ({'excitation': 'homo->lumo', 'spin': 'singelt'}, "Did you mean 'singlet'"),
    ({'spin': 'triplet'}, 'needs an excitation'),
    ({'excitation': 'homo_a->lumo_a', 'spin': 'triplet'}, 'conflicts'),
    ({'excitation': '1->4, 2->5', 'spin': 'singlet'}, 'single excitation'),
    ({'excitation': '1->4', 'occupations': [[1], [1]]}, 'not both'),
    ({'occupations': [1, 1]}, 'two lists'),
    ({'occupations': [[2], [0]]}, 'occupation 2'),
    ({'sic': 2}, 'sic=2'), ({'sic': float('nan')}, 'sic=nan'),
    ({'method': 'gmf'}, 'needs an excitation')])
def test_request(arguments, message):
    with pytest.raises(InputError, match=message):
        DOMOM(**arguments)


@pytest.mark.parametrize('arguments, message', [
    ({'memory': 0}, 'memory=0'), ({'max_step': -1}, 'max_step=-1'),
    ({'name': 'auto', 'memory': 5}, 'no setting memory'), ({'order': 2}, 'order')])
def test_method(arguments, message):
    with pytest.raises(InputError, match=message):
        Method(**arguments)


@pytest.mark.parametrize('arguments, message', [
    ({'excitation': 'lumo->lumo+1'}, "'lumo'.*empty"),
    ({'excitation': 'homo_a->0_b'}, "'0_b'.*full"),
    ({'excitation': 'homo->homo'}, 'back where it was'),
    ({'excitation': 'homo-1->lumo'}, "no orbital 'homo-1'"),
    ({'excitation': 'homo->lumo+99'}, 'larger basis'),
    ({'excitation': 'homo->lumo', 'method': Method('gmf', order=99)}, 'order=99'),
    ({'occupations': [[1, 1], [1]]}, 'hold 3 electrons')])
def test_orbitals(arguments, message):
    with pytest.raises(InputError, match=message):
        run(boxed('H2'), DOMOM(**arguments))


@pytest.mark.parametrize('arguments, message', [
    ({'mode': 'pw'}, "mode='pw'"), ({'mode': None}, 'LCAO'),
    ({'xc': 'M06'}, 'M06'), ({'xc': 'TPSS'}, 'TPSS'), ({'xc': 'PEB'}, 'PEB'),
    ({'parallel': {'band': 2}}, 'band'), ({'nbands': 3}, 'nbands=3'),
    ({'mixer': {'beta': 0.1}}, 'mixer'), ({'symmetry': 'on'}, 'symmetry'),
    ({'occupations': {'name': 'fermi-dirac', 'width': 0.1}}, 'occupations'),
    ({'spinpol': False}, 'spinpol'), ({'h': 0}, 'h=0'), ({'maxiter': 0}, 'maxiter'),
    ({'basis': 'dzq'}, 'dzq'), ({'charge': 2}, 'charge=2'),
    ({'convergence': {'eigenstate': 1e-8}}, "Did you mean 'eigenstates'"),
    ({'extensions': [ConstantElectricField(0.1)]}, 'ConstantElectricField'),
    ({'external': 'field'}, 'external'), ({'legacy_gpaw': True}, 'legacy'),
    ({'h': 0.001}, 'GB of memory')])
def test_gpaw_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        run(boxed('H2'), **arguments)


def test_hydrogen_in_a_minimal_basis_has_no_lumo():
    with pytest.raises(InputError, match="no orbital 'lumo'.*larger basis"):
        run(boxed('H'), basis='sz')


def test_singlet_from_an_open_shell():
    with pytest.raises(InputError, match='open-shell'):
        run(boxed('O2'), DOMOM('homo->lumo', 'singlet'))


def test_sic_with_k_points():
    with pytest.raises(InputError, match='k-points'):
        run(bulk('Si'), DOMOM(sic=1), kpts=(2, 2, 2))


@pytest.mark.parametrize('atoms, message', [
    (molecule('H2'), 'no cell'),
    (Atoms('H2', [(2, 2, 2), (2, 2, 2.01)], cell=[4] * 3), 'Atoms 0 .* on top'),
    (Atoms('H2', [(0, 0, 0), (4, 0, 0)], cell=[4] * 3, pbc=True), 'on top'),
    (Atoms('H2', [(2, 2, 2), (2, 2, 5)], cell=[4] * 3), 'Atom 1 .* wall'),
    (Atoms('H2', [(2, 2, 2), (2, 2, np.nan)], cell=[4] * 3), 'finite'),
    (Atoms('H3000', cell=[40] * 3), '3,000 atoms.*GB')])
def test_structures(atoms, message):
    with pytest.raises(InputError, match=message):
        run(atoms)


def test_gaussian_sets():
    with pytest.raises(InputError, match="Did you mean .*'aug-cc-pVDZ'"):
        gaussian_basis('aug-cc-pvzd')
    with pytest.raises(InputError, match='lmax'):
        gaussian_basis('cc-pVDZ', 'x')
    with pytest.raises(InputError, match='does not cover Au'):
        run(Atoms('Au', [(2, 2, 2)], cell=[4] * 3), basis=gaussian_basis('cc-pVDZ'))
    with pytest.raises(InputError, match='no orbital basis for I'):
        run(Atoms('I', [(2, 2, 2)], cell=[4] * 3), basis=gaussian_basis('def2-ECP'))


def test_other_versions_of_gpaw(monkeypatch):
    monkeypatch.setattr(gpaw, '__version__', '25.7.0')
    with pytest.raises(InputError, match=r'not 25\.7\.0'):
        run(boxed('H2'))


def test_several_ranks_of_a_serial_build(monkeypatch):
    monkeypatch.setattr(gpaw.cgpaw, 'have_mpi', False)
    with pytest.raises(InputError, match='compiled without MPI'):
        checks.check_installation(type('Comm', (), {'size': 2}))
