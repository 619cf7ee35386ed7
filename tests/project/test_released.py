"""The interface as it was released.  Lines may be added here, and none changed."""
import inspect
import json
import pickle

import pytest
from support import ROOT, attach, boxed

import gpaw_domom
from gpaw_domom import errors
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


# All below was added by the third release.  Its folders are in test_stored_folders.py.
THIRD_NAMES = {
    'Solvent': 'permittivity, refractive_index',
    'relax': LATER_NAMES['relax'] + ', refine=False, spin_orbit=False',
    'core_levels': 'structure, element=None, edge=0, output=None, vacuum=None, '
                   'progress=True, **arguments'}
THIRD_METHODS = {  # but for xc, whose default was 'r2SCAN0'; see docs/upgrading.rst
    'spectrum': "singlets=5, triplets=5, below=None, xc='PBE-ST', spin_orbit=False",
    'refined': "xc='PBE-ST', spin_orbit=False", 'vertical': ''}
SPECTRUM_STATE = ('name spin excitation_energy oscillator_strength lifetime symmetry '
                  'kind pairs lacks_diffuse zero_field_splitting')
LEVEL = 'excitation_energy oscillator_strength lifetime states'
STATE_WARNINGS = ('LostCharacter BelowGround SameSolution LeftOut DegenerateGround '
                  'GroundState SaddlePoint SmallGap OldIntegrals')
WARNING_FIELDS = {
    'State': 'state', 'LostCharacter': 'character', 'SameSolution': 'overlap',
    'BelowGround': 'excitation_energy', 'SmallGap': 'gap', 'SaddlePoint': 'frequency',
    'Box': 'vacuum', 'Unbound': 'threshold', 'EscapedCharge': 'electrons',
    'FarFromMinimum': 'force', 'NoResponse': 'states'}
SETTINGS = {'format', 'version', 'formula', 'charge', 'multiplicity', 'basis', 'xc',
            'basis_by_element', 'solvent', 'vacuum', 'smooth', 'sic', 'warnings'}


@pytest.mark.parametrize('name', THIRD_NAMES)
def test_third_functions_and_classes(name):
    check_signature(getattr(gpaw_domom, name), THIRD_NAMES[name])


def test_the_types_of_errors_and_warnings():
    assert issubclass(errors.UnsupportedError, gpaw_domom.InputError)
    assert gpaw_domom.UnboundWarning is errors.UnboundWarning
    for name in STATE_WARNINGS.split():
        assert issubclass(getattr(errors, f'{name}Warning'), gpaw_domom.StateWarning)
    for name, field in WARNING_FIELDS.items():
        kind = getattr(errors, f'{name}Warning')
        assert issubclass(kind, UserWarning) and field in kind.__annotations__


@pytest.mark.filterwarnings('ignore::gpaw_domom.errors.EscapedChargeWarning')
def test_the_calculators_spectrum():
    calc = attach(_atoms := boxed('H2'), 'T1', h=0.3, solvent='water')
    for name, released in THIRD_METHODS.items():
        check_signature(getattr(calc, name), released)
    check_attributes(calc.vertical(), 'absorption emission')
    assert calc.refined()._fields == tuple(SPECTRUM_STATE.split())
    spectrum = calc.spectrum(1, 1, None, 'PBE0', True)
    assert spectrum.coupled and [one.name for one in spectrum.states] == ['S1', 'T1']
    assert spectrum.coupling('S0', 'T1') >= 0 and 'T1' in spectrum.convergence
    check_attributes(spectrum.levels[0], LEVEL)
    check_signature(spectrum.plot, 'filename')


def test_a_pickled_spectrum_and_state():
    stored = ROOT / 'tests' / 'data' / 'results-0.3.0.pickle'
    spectrum, state = pickle.loads(stored.read_bytes())
    assert spectrum.states[0].excitation_energy > state.excitation_energy > 5
    assert f'{spectrum.levels[0].excitation_energy:.4f}' in str(spectrum)


@pytest.mark.parametrize('command, flags, defaults', [
    ('spectrum', '--singlets 1 --triplets 2 --below 3 --relax --spin-orbit '
     '--plot x.png --pictures y.png --output x --json',
     {'xc': None, 'singlets': None, 'basis': None, 'output': None, 'relax': False,
      'spin_orbit': False, 'h': 0.2, 'solvent': None, 'threads': None}),
    ('core', '--element C --edge 2 --plot x.png --relax --output x --json',
     {'xc': 'PBE0', 'element': None, 'edge': 0, 'basis': None, 'output': None}),
    ('states', '--relax --pictures y.png', {'relax': False, 'xc': 'PBE'}),
    ('relax --state S1', '--refine --spin-orbit', {'refine': False}),
    ('excite', '--pictures y.png', {}), ('scan', '', {}), ('orbitals', '', {})])
def test_third_flags_and_their_defaults(command, flags, defaults):
    parse, (name, *needed) = build_parser().parse_args, command.split()
    given = f'{SHARED_FLAGS} {LATER_FLAGS} --solvent 37.7,1.43 --threads 2 {flags}'
    assert parse([name, 'H2', *needed, *given.split()]).threads == 2
    assert defaults.items() <= vars(parse([name, 'H2', *needed])).items()


def test_third_json_keys(capsys):
    def printed(*words):
        assert main([*words, '--basis=dzp', *SMALL[1:]]) == 0
        result = json.loads(capsys.readouterr().out)
        assert result.keys() >= SETTINGS
        return result

    result = printed('spectrum', 'H2', '--singlets=1', '--triplets=1', '--spin-orbit')
    assert result.keys() >= {'point_group', 'ground_symmetry', 'coupled', 'convergence'}
    assert result['states'][0].keys() >= {*SPECTRUM_STATE.split(), 'wavelength',
                                          'partners'}
    assert 'S0-T1' in result['couplings']
    assert result['levels'][0].keys() >= set(LEVEL.split())

    result = printed('core', 'HF', '--edge=1')
    level, = result['levels']
    assert result['references']['F'].keys() >= {'molecule', 'binding_energy',
                                                'constant'}
    assert level.keys() >= {'element', 'atoms', 'binding_energy', 'shift'}
    assert level['states'][0].keys() >= {'excitation_energy', 'oscillator_strength',
                                         'kind'}

    result = printed('relax', 'H2', '--state=S1', '--fmax=3', '--refine',
                     '--solvent=THF')
    assert result.keys() >= {'equilibrium_absorption', 'equilibrium_emission'}
    assert result['refined'].keys() >= {'xc', 'absorption', 'emission', 'adiabatic',
                                        'zero_zero', 'lifetime'}
