"""The package's messages, in the words of the command line."""
import re

_PHRASES = {
    'Use DOMOM(broken_symmetry=True), or give the atoms initial magnetic moments':
        'Use --broken-symmetry, or --magmom',
    'Check the initial magnetic moments': 'Check --magmom and --charge',
    'look at its write_cubes()': 'look at it with --cubes',
    'Raise maxiter, or try another method': 'Raise --maxiter, or try another --method',
    'Use atoms.center(vacuum=5.0)': 'Raise --vacuum, or give a larger cell',
    'Give it one, as by atoms.center(vacuum=5.0)': 'Give it all three, or none',
    '; a Gaussian set is given as gaussian_basis(name)': '',
    'names of basis and setups': 'name in --basis',
    "a larger basis, such as 'dzp'": 'a larger --basis, such as dzp',
    "Use method='auto' and shorter moves of the atoms, or name": 'Name',
    ', or leave the spin out': '',
    'Leave spin out': 'Leave --spin out',
    'Choose another output': 'Choose another --output',
    'choose another output': 'choose another --output',
    'Raise fmax': 'Raise --fmax',
    'Lower fmax': 'Lower --fmax',
    'lmax is for': '--lmax is for',
    'Use a lower charge': 'Use a lower --charge',
    'For a molecule, set pbc=False': 'For a molecule, remove the cell from its file',
}
_OPTIONS = ('h|xc|charge|sic|maxiter|spin|method|lmax|basis|bond|angle|dihedral|count|'
            'below|fmax')


def for_command_line(text: str) -> str:
    for python, command in _PHRASES.items():
        text = text.replace(python, command)
    text = re.sub(r'Use at least ([\d.]+) Å of vacuum', r'Use --vacuum \1 or more',
                  text)
    return re.sub(
        rf"(?<![\w(-])({_OPTIONS})=(?:'([^']*)'|\(([^)]*)\)|([^\s,]*\w))",
        _as_option, text)


def _as_option(match: re.Match[str]) -> str:
    return f'--{match[1]} ' + (match[2] or match[4] or match[3] or '').replace(',', '')
