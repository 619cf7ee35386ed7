"""The continuum solvent: against Born, PySCF, its limits and finite differences."""
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.units import Bohr, Ha
from support import attach, force_error, needs_reference, reference_atoms

from gpaw_domom import GPAW, InputError, Solvent, gaussian_basis, relax
from gpaw_domom.errors import EscapedChargeWarning
from gpaw_domom.fields.cavity import Cavity
from gpaw_domom.solvents import SOLVENTS

pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')


def turned(name, angle=40.0, vacuum=3.5):
    atoms = molecule(name)
    atoms.rotate(angle, (1, 2, 3))
    atoms.center(vacuum=vacuum)
    return atoms


def ground_of(name, solvent, **arguments):
    atoms = turned(name)
    attach(atoms, solvent=solvent,
           **{'h': 0.26, **arguments}).get_potential_energy(atoms)
    return atoms.calc


@pytest.fixture(scope='module')
def in_water():
    return ground_of('H2CO', 'water').excite('homo->lumo', 'singlet')


def test_names():
    assert len(SOLVENTS) >= 20
    for name, (_, _, others) in SOLVENTS.items():
        assert {Solvent.of(one.swapcase()).name for one in (name, *others)} == {name}
    assert Solvent.of('dcm') == Solvent(8.93, 1.4242, name='dichloromethane')
    assert Solvent.of('35.7, 1.34') == Solvent(35.7, 1.34)


@pytest.mark.parametrize('given, message', [
    ('acetonitril', "Did you mean 'acetonitrile'"), ('78', 'refractive index'),
    ('1.33,78', 'permittivity first'), ('0.5,1', 'cannot be 0.5'),
    (True, 'no solvent')])
def test_a_bad_solvent(given, message):
    with pytest.raises(InputError, match=message):
        attach(molecule('H2'), solvent=given)


def test_what_is_refused():
    from gpaw.solvation import Solvation, get_HW14_water_kwargs
    for atoms, arguments, message in [
            (bulk('Si'), {}, 'periodic cell'), (turned('H2'), {'sic': 1.0}, 'sic'),
            (turned('CO', vacuum=2.0), {}, 'at least 2.5 Å of vacuum'),
            (turned('H2'), {'extensions': [Solvation(**get_HW14_water_kwargs())]},
             'Solvation')]:
        with pytest.raises(InputError, match=message):
            attach(atoms, solvent='water', **arguments).get_potential_energy(atoms)
    with pytest.raises(InputError, match='DOMOM'):
        GPAW(mode='lcao', solvent='water')


def test_a_sphere_has_borns_energy_and_the_gradient_is_the_slope():
    sphere = Cavity(np.zeros((1, 3)), np.array([3.0]), np.array([29]))
    assert sphere.charges(np.ones(302)).sum() == pytest.approx(3.0, rel=1e-3)

    def cavity(step):
        return Cavity(position_av + step * move_av, np.array([3.0, 2.5, 3.8]),
                      np.array([17, 11, 17]))

    position_av, move_av = 1.5 * np.random.default_rng(0).normal(size=(2, 3, 3))
    plus, minus = (one.charges(np.ones(len(one.a_j))).sum() for one in
                   map(cavity, (1e-5, -1e-5)))
    middle = cavity(0.0)
    gradient_av = middle.gradient(middle.charges(np.ones(len(middle.a_j))))
    assert (plus - minus) / 2e-5 == pytest.approx(-2 * np.vdot(gradient_av, move_av),
                                                  rel=1e-5)


def test_an_ion_has_borns_energy():
    energies = []
    for solvent in (None, Solvent(4.0, 1.0)):
        atoms = Atoms('Mg', [(3.6, 3.5, 3.4)], cell=[7, 7, 7])
        energies += [attach(atoms, charge=2,
                            solvent=solvent).get_potential_energy(atoms)]
    assert energies[1] - energies[0] == pytest.approx(
        -0.75 * 4 / (2 * 1.2 * 1.73 / Bohr) * Ha, rel=2e-3)


def test_the_limits(in_water):
    gas = ground_of('H2CO', None).excite('homo->lumo', 'singlet')
    energy = gas.state.excitation_energy
    assert gas.vertical() == pytest.approx((energy, energy))
    empty = ground_of('H2CO', Solvent(1, 1)).excite('homo->lumo', 'singlet')
    assert empty.state.energy == pytest.approx(gas.state.energy, abs=1e-5)
    fast = ground_of('H2CO', Solvent(4, 2)).excite('homo->lumo', 'singlet')
    assert fast.vertical() == pytest.approx(2 * [fast.state.excitation_energy],
                                            abs=1e-5)
    absorption, emission = in_water.vertical()
    assert absorption > in_water.state.excitation_energy + 0.02 > emission + 0.04
    assert absorption > energy + 0.03  # the blue shift of n→π*
    assert in_water.state.evaluations <= gas.state.evaluations


def test_a_singlets_determinants_share_the_field_of_its_density(in_water):
    solution = in_water.solution
    term, = solution.system.terms
    mixed, triplet = (term.polarization(part.point.orbitals)
                      for part in solution.determinants)
    gas = solution.combined(lambda point: point.energy - point.term_energies['solvent'])
    assert solution.sharing_energy < 0
    assert solution.energy - gas == pytest.approx(
        -(1 - 1 / 78.3553) / 2 * (2 * mixed.V_j - triplet.V_j)
        @ (2 * mixed.sigma_j - triplet.sigma_j), abs=1e-10)


def test_a_restart_keeps_the_solvent_and_has_forces(in_water):
    in_water.write('water.gpw')
    back = GPAW('water.gpw')
    assert back.state.energy == pytest.approx(in_water.state.energy, abs=1e-8)
    assert abs(force_error(back)) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize('name, state, arguments', [
    ('H2CO', ('homo-1->lumo', 'singlet'), {'smooth': True}),
    ('HCOOH', ('homo->lumo', 'singlet'), {'h': 0.2}),
    ('OH', (), {'charge': -1, 'smooth': True}), ('NH2', ('homo_b->lumo_b',), {}),
    ('H2CO', ('homo->lumo', 'singlet'), {'xc': 'PBE0', 'smooth': True})])
def test_more_forces(name, state, arguments):
    calc = ground_of(name, 'water', convergence={'eigenstates': 1e-10}, **arguments)
    assert abs(force_error(calc.excite(*state))) < 0.005


def test_the_response_and_the_spectrum_see_the_fast_part():
    water, fast = (ground_of('C2H4', Solvent(permittivity, 1.5), h=0.3, basis='szp')
                   for permittivity in (80.0, 2.25))
    gas = ground_of('C2H4', None, h=0.3, basis='szp')
    first, second, third = (calc.excite('homo->lumo').response()
                            for calc in (water, fast, gas))
    assert first.energy == pytest.approx(second.energy, abs=0.03)
    assert first.energy < third.energy - 0.08
    assert first.oscillator_strength > 1.1 * third.oscillator_strength
    state, free = (next(one
                        for one in calc.spectrum(3, 0).states if one.symmetry == 'B1u')
                   for calc in (water, gas))
    assert state.oscillator_strength > 1.1 * free.oscillator_strength
    rates = [1 / (one.lifetime * one.oscillator_strength * one.excitation_energy**2)
             for one in (state, free)]
    assert rates[0] / rates[1] == pytest.approx(1.5**2)


def test_a_rydberg_electron_gets_a_warning():
    atoms = turned('NH3', vacuum=5.0)
    calc = attach(atoms, 'homo->lumo', h=0.3, basis=gaussian_basis('aug-cc-pVDZ'),
                  solvent='water')
    with pytest.warns(EscapedChargeWarning, match="outside the solvent's cavity"):
        calc.get_potential_energy(atoms)


@pytest.mark.slow
def test_relax_gives_vertical_energies():
    result = relax(molecule('H2CO'), 'T1', solvent='water', refine=True, vacuum=3.5,
                   h=0.26, fmax=0.03, progress=False)
    assert result['absorption'] > result['equilibrium_absorption'] + 0.02
    assert result['emission'] < result['equilibrium_emission'] - 0.005
    refined = result['refined']
    assert refined['absorption'] > refined['adiabatic'] > refined['emission']
    assert refined['emission'] - result['emission'] == pytest.approx(
        refined['absorption'] - result['absorption'], abs=0.2)


@pytest.mark.slow
@needs_reference
def test_acrolein_against_pyscf():
    """Its C-PCM with PBE/6-31+G* has -0.237, +0.071 and +0.152 eV."""
    energies = []
    for solvent in (None, 'water'):
        atoms = reference_atoms('acrolein', 5.0)
        ground = attach(atoms, basis=gaussian_basis('6-31+G*'), solvent=solvent)
        triplet = ground.excite('homo->lumo', 'triplet')
        energies.append([ground.state.energy, triplet.state.excitation_energy,
                         triplet.vertical().absorption])
    assert np.diff(energies, axis=0)[0] == pytest.approx([-0.237, 0.071, 0.152],
                                                         abs=0.01)
