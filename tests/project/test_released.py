"""The interface as it was released.  Lines may be added here, and none changed."""
import inspect
import json

import pytest
from support import attach, boxed

import gpaw_domom
from gpaw_domom.cli import main
from gpaw_domom.cli.options import build_parser

NAMES = {
    'GPAW': 'filename=None, **arguments',
    'DOMOM': "excitation=None, spin='mixed', occupations=None, method='auto', sic=0.0",
    'Method': "name='l-sr1', memory=20, max_step=0.2, refresh=20, "
              'refresh_threshold=0.001, preconditioner=True, mom=True, order=None',
    'gaussian_basis': 'name, lmax=None',
    'scan': 'structure, states, bond=None, angle=None, dihedral=None, values=None, '
            "vacuum=None, output='scan', progress=True, **arguments"}
METHODS = {'excite': "excitation=None, spin='mixed', **arguments",
           'saddle_order': 'zero=0.02', 'transition': '', 'charge_transfer': '',
           'one_shot_sic': 'scale=1.0', 'frontier_orbitals': 'count=5',
           'write_cubes': 'prefix', 'plot_convergence': 'filename',
           'write': "filename, mode=''"}
SHARED = {'basis': 'dzp', 'lmax': None, 'xc': 'PBE', 'h': 0.2, 'vacuum': None,
          'magmom': None, 'sic': 0.0, 'maxiter': None, 'log': None}
SHARED_FLAGS = ('--basis b --lmax d --xc LDA --h 0.3 --vacuum 3 --charge 1 --magmom 1 '
                '--sic --sic 0.5 --maxiter 9 --log x')
STATE_FLAGS = ('--from homo --from 1 --to lumo --spin mixed triplet singlet '
               '--method l-sr1')
FLAGS = [('excite', f'{STATE_FLAGS} --cubes x --plot x.png --json'),
         ('orbitals', '--count 8 --json'),
         ('scan', f'{STATE_FLAGS} --bond 0 1 --range 1 2 3 --output x'),
         ('scan', '--angle 0 1 2'), ('scan', '--dihedral 0 1 2 3')]
ORBITAL = 'name band occupation energy degeneracy extent atom_weights l_weights'
SMALL = ['H2', '--h', '0.3', '--vacuum', '3', '--json']


def described(parameter):
    if parameter.kind is parameter.VAR_KEYWORD:
        return f'**{parameter.name}'
    if parameter.default is parameter.empty:
        return parameter.name
    value = parameter.default
    return f'{parameter.name}={round(value, 6) if type(value) is float else value!r}'


def check_signature(function, released):
    """New arguments must have defaults, and come after the positional ones."""
    parameters = inspect.signature(function).parameters.values()
    old = released.split(', ') if released else []
    assert set(old) <= set(map(described, parameters))
    positional = [described(p) for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    kept = [text for text in old if text in positional]
    assert positional[:len(kept)] == kept
    assert all('=' in text or '*' in text
               for text in set(map(described, parameters)) - set(old))


def check_attributes(thing, names):
    assert not [name for name in names.split() if not hasattr(thing, name)]


@pytest.mark.parametrize('name', NAMES)
def test_functions_and_classes(name):
    check_signature(getattr(gpaw_domom, name), NAMES[name])


def test_errors_and_warnings():
    assert issubclass(gpaw_domom.InputError, ValueError)
    assert issubclass(gpaw_domom.StateWarning, Warning)
    assert issubclass(gpaw_domom.BoxWarning, Warning)


def test_the_calculator_and_its_answers():
    calc = attach(_atoms := boxed('H2'), 'homo->lumo', h=0.3)
    for name, released in METHODS.items():
        check_signature(getattr(calc, name), released)
    check_attributes(calc.state, 'energy excitation_energy evaluations residual s2 '
                     'overlap character history orbital_energies sic_corrections')
    check_attributes(calc.state.history[0], 'energy residual gradient overlap stage')
    check_attributes(calc.saddle_order(), 'zero_modes eigenvalues')
    dipole, strength = transition = calc.transition()
    assert transition.dipole is dipole and transition.oscillator_strength == strength
    check_attributes(calc.charge_transfer(), 'dipole_change debye charge distance')
    check_attributes(calc.one_shot_sic(), 'correction energy excitation_energy')
    check_attributes(calc.frontier_orbitals()[0], ORBITAL)


@pytest.mark.parametrize('command, flags', FLAGS)
def test_flags_and_their_defaults(command, flags):
    parse = build_parser().parse_args
    assert parse([command, 'H2', *SHARED_FLAGS.split(), *flags.split()]).sic == 0.5
    defaults = vars(parse([command, 'H2']))
    assert SHARED.items() <= defaults.items() and not defaults['charge']
    for name, value in {'method': 'auto', 'count': 5, 'output': 'scan'}.items():
        assert defaults.get(name, value) == value


def test_json_keys(capsys):
    assert main(['excite', *SMALL]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result.keys() >= {'format', 'formula', 'excitation', 'basis', 'xc', 'sic',
                             'vacuum', 'ground_energy', 'states', 'warnings'}
    assert result['states'][0].keys() >= {
        'spin', 'excitation_energy', 'energy', 'evaluations', 'residual', 'overlap',
        's2', 'character_kept', 'oscillator_strength', 'dipole_change',
        'transfer_distance'}
    assert main(['orbitals', *SMALL]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result.keys() >= {'format', 'symbols', 'orbitals'}
    assert result['orbitals'][0].keys() >= set(ORBITAL.split())


# All below was added by the second release.
LATER_NAMES = {
    'DOMOM': NAMES['DOMOM'] + ', broken_symmetry=False',
    'relax': "structure, state, frequencies=False, fmax=0.01, output='relax', "
             'vacuum=None, progress=True, **arguments'}
LATER_FLAGS = '--smooth --no-smooth --broken-symmetry'
STATE_KEYS = {'name', 'excitation', 'symmetry', 'kind', 'lacks_diffuse', 'spin',
              'excitation_energy', 'energy', 'evaluations', 'residual', 'overlap', 's2',
              'character', 'character_kept', 'model_calls', 'seconds',
              'oscillator_strength', 'dipole_change', 'transfer_distance'}


@pytest.mark.parametrize('name', LATER_NAMES)
def test_later_functions_and_classes(name):
    check_signature(getattr(gpaw_domom, name), LATER_NAMES[name])


def test_the_calculators_later_answers():
    ground = attach(_atoms := boxed('H2'), h=0.3, smooth=True)
    check_signature(ground.lowest_states, "count=5, spin='singlet', below=None")
    calc, = ground.lowest_states(1)
    check_signature(calc.response, '')
    check_attributes(calc.state, 'excitation symmetry kind model_calls seconds')
    energy, strength, weight = response = calc.response()
    assert (response.energy, response.oscillator_strength, response.weight) == (
        energy, strength, weight)
    check_attributes(calc.frontier_orbitals()[0], 'symmetry kind')
    assert len(calc.frontier_orbitals()[0]) == len(ORBITAL.split())
    broken = ground.excite('T1', broken_symmetry=True)
    assert broken.state.excitation == 'homo->lumo'


@pytest.mark.parametrize('command, flags, defaults', [
    ('states', '--singlets 1 --triplets 2 --below 3 --plot x.png --output x --json',
     {'singlets': None, 'triplets': None, 'output': None, 'smooth': False}),
    ('relax --state S1', '--spin mixed --method l-sr1 --frequencies --fmax 0.1 --json '
     '--output x', {'fmax': 0.01, 'output': 'relax', 'smooth': True, 'basis': 'dzp',
                    'frequencies': False}),
    ('excite', '--state S1 --state homo:lumo', {'smooth': False}),
    ('scan', '--state S1', {'broken_symmetry': False}), ('orbitals', '', {})])
def test_later_flags_and_their_defaults(command, flags, defaults):
    parse, (name, *needed) = build_parser().parse_args, command.split()
    given = f'{SHARED_FLAGS} {LATER_FLAGS} {flags}'.split()
    assert parse([name, 'H2', *needed, *given]).broken_symmetry
    assert defaults.items() <= vars(parse([name, 'H2', *needed])).items()


def test_later_json_keys(capsys):
    def printed(*words):
        assert main([*words, *SMALL]) == 0
        result = json.loads(capsys.readouterr().out)
        assert result.keys() >= {'format', 'charge', 'multiplicity', 'smooth',
                                 'ground_energy', 'warnings', 'states'}
        return result

    assert printed('excite', '--state', 'T1')['states'][0].keys() >= STATE_KEYS
    result = printed('states', '--singlets', '0', '--triplets', '1', '--basis', 'dzp')
    assert result.keys() >= {'point_group', 'ground_symmetry'}
    assert result['states'][0].keys() >= STATE_KEYS | {
        'wavelength', 'response_energy', 'weight', 'partners'}
    result = printed('relax', '--state', 'S1', '--frequencies', '--fmax', '3')
    for one in (result, result['states'][0]):
        assert one.keys() >= {
            'absorption', 'emission', 'adiabatic', 'stokes_shift', 'positions',
            'ground_positions', 'bonds', 'angles', 'symmetry', 'kind', 'excitation',
            'zero_zero', 'frequencies', 'ground_frequencies', 'huang_rhys',
            'ground_huang_rhys', 'model_applies'}
