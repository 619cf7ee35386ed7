"""Each public name of stock GPAW's calculator works, or refuses by name."""
import inspect
import pickle

import numpy as np
import pytest
from ase import Atoms
from gpaw.new.ase_interface import ASECalculator
from support import attach, boxed

from gpaw_domom import InputError

PUBLIC = [name for name in dir(ASECalculator) if not name.startswith('_')]
ON_ATOMS = ['calculate', 'check_state', 'create_new_calculation', 'icalculate',
            'iconverge', 'create_new_calculation_from_old', 'initialize', 'move_atoms']
#: A word of each refusal.
REFUSED = {name: name.removeprefix('get_') for name in [
    'diagonalize_full_hamiltonian', 'get_fermi_levels', 'get_stress', 'set',
    'get_nonselfconsistent_energies', 'get_orbital_magnetic_moments',
    'get_wannier_localization_matrix', 'initial_wannier']}


@pytest.fixture(scope='module', params=[
    {}, {'xc': 'PBE0'}, {'sic': 1.0}, {'excitation': 'homo->lumo', 'spin': 'singlet'},
    {'smooth': True}], ids=str)
def calc(request):
    calc = attach(atoms := boxed('H2'), h=0.35, **request.param)
    atoms.get_potential_energy()
    return calc


def used(calc, name):
    atoms, value = calc.get_atoms(), getattr(calc, name)
    if inspect.ismethod(value):
        value = value(*{
            **dict.fromkeys(ON_ATOMS, [atoms]), 'write': ['x.gpw'], 'set': [{}],
            'calculate_property': [atoms, 'energy'], 'get_property': ['energy'],
            'calculation_required': [atoms, ['energy']], 'get_xc_difference': ['LDA'],
            'get_pseudo_wave_function': [0]}.get(name, []))
    return list(value) if inspect.isgenerator(value) else value


def test_every_public_name(calc):
    energy, refused = calc.state.energy, dict(REFUSED)
    if calc.todict()['xc'] == 'PBE0' or calc.todict()['eigensolver']['sic']:
        refused['fixed_density'] = 'fixed_density'
    for name in PUBLIC:
        if name in refused:
            with pytest.raises(InputError, match=refused[name]):
                used(calc, name)
        else:
            used(calc, name)
    assert calc.get_potential_energy() == pytest.approx(energy)


def test_the_density_of_states_and_the_old_objects(calc):
    level = calc.get_eigenvalues()[0]
    dos = calc.dos(shift_fermi_level=False)
    near, far = dos.raw_dos([level, level - 3], width=0.3)
    assert near > 1 > 100 * far
    O_MM, = calc.wfs.manytci.O_qMM_T_qMM(calc.comm, 0, calc.wfs.setups.nao)[0]
    assert O_MM[2:5, 2:5].diagonal() == pytest.approx(1, abs=1e-3)  # the p functions


def test_a_state_can_be_pickled(calc):
    back = pickle.loads(pickle.dumps(calc.state))
    for name in ('energy', 'excitation_energy', 'symmetry', 'kind', 'evaluations'):
        assert getattr(back, name) == getattr(calc.state, name)


def test_the_difference_to_another_functional(calc):
    """It is right to second order in the change of the orbitals."""
    if calc.state.excitation is None:
        pbe = attach(_atoms := boxed('H2'), h=0.35, smooth='smooth' in calc.todict())
        assert calc.get_xc_difference('PBE') == pytest.approx(
            pbe.state.energy - calc.state.energy, abs=0.05)
    with pytest.raises(InputError, match='hybrid B3LYP'):
        calc.get_xc_difference('b3lyp')


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
@pytest.mark.parametrize('symbol, charge, unpaired', [
    ('B', -1, 2), ('O', -1, 1), ('N', 1, 2), ('Mn', 2, 5), ('Fe', 1, 5), ('Cu', 1, 0)])
def test_hunds_rule_for_ions(symbol, charge, unpaired):
    """The ground terms are 3P, 2P, 3P, 6S, 6D and 1S."""
    atoms = Atoms(symbol)
    atoms.center(vacuum=2.5)
    calc = attach(atoms, hund=True, charge=charge, h=0.3)
    builder = calc.tracker.origin_at(atoms)[0].builder
    assert np.sum(builder.initial_magmom_av) == unpaired


@pytest.mark.parametrize('typed, meant', [
    ('PBE1PBE', 'PBE0'), ('pbepbe', 'PBE'), ('HSEH1PBE', 'HSE06'), ('UB3LYP', 'B3LYP'),
    ('B3LYP/G', 'B3LYP'), ('RPBE', 'RPBE'), ('RPBEPBE', 'PBE'), ('REVPBE', 'revPBE')])
def test_other_programs_names_of_functionals(typed, meant):
    assert attach(boxed('H2'), xc=typed).todict()['xc'] in (meant, {'name': meant})


def test_the_list_of_functionals_has_the_hybrids():
    with pytest.raises(InputError, match='LDA, PBE.*PBE0, B3LYP'):
        attach(boxed('H2'), xc='nonsense')
