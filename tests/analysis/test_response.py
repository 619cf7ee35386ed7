import pytest
from ase import Atoms
from support import attach, boxed

from gpaw_domom import InputError, gaussian_basis

# By PySCF's TDDFT with PBE in cc-pVDZ, on the same geometries: energy and strength.
ORACLE = {('C2H4', 'homo->lumo', 'singlet'): (8.178, 0.3353),
          ('C2H4', 'homo->lumo', 'triplet'): (4.298, 0.0),
          ('NH2', 'homo_b->lumo_b', 'mixed'): (2.455, 0.0026)}


@pytest.mark.parametrize('name, excitation, spin', ORACLE)
def test_against_tddft(name, excitation, spin):
    calc = attach(_atoms := boxed(name, 4.0), excitation, spin,
                  basis=gaussian_basis('cc-pVDZ'))
    response, (energy, strength) = calc.response(), ORACLE[name, excitation, spin]
    assert response.energy == pytest.approx(energy, abs=0.3)
    assert response.oscillator_strength == pytest.approx(strength, rel=0.2, abs=1e-3)
    assert response.weight > 0.9


def test_two_equal_pairs_have_half_of_the_weight():
    calc = attach(_atoms := boxed('N2'), 'homo-1->lumo', 'triplet', h=0.25)
    assert calc.response().weight == pytest.approx(0.5, abs=0.03)


def test_complex_orbitals_give_the_same(water_singlet):
    calc = attach(_atoms := boxed('H2O'), 'homo->lumo',
                  mode={'name': 'lcao', 'force_complex_dtype': True})
    assert calc.response() == pytest.approx(water_singlet.response(), abs=2e-3)


def test_what_has_none(water):
    with pytest.raises(InputError, match='needs an excited state'):
        water.response()
    with pytest.raises(InputError, match='one excited electron'):
        water.excite('homo_a->lumo_a, homo_b->lumo_b').response()


def test_a_closed_shell_from_initial_moments_has_the_singlets_root():
    found = []
    for magmoms in (None, [2, 0, 0]):
        atoms = boxed('H2O')
        atoms.set_initial_magnetic_moments(magmoms)
        found.append(attach(atoms, h=0.3).lowest_states(1)[0].response())
    assert found[1] == pytest.approx(found[0], rel=0.02)
    assert found[1].oscillator_strength > 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore::UserWarning')
def test_a_hybrids_response_keeps_the_occupied_orbitals():
    """With PBE's gaps an empty d orbital lies below the occupied one."""
    atoms = Atoms('Fe', magmoms=[4])
    atoms.center(vacuum=3)
    calc = attach(atoms, xc='PBE0', basis='sz(dzp)', h=0.3)
    first, second = (calc.excite(f'{hole}_b->lumo+3_b').response().energy
                     for hole in ('homo', 'homo-1'))
    assert abs(first - second) > 0.1
