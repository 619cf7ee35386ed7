"""The package's errors and warnings, in the words of the command line."""
from gpaw_domom.errors import Advice, Argument, Notice, Part, Vacuum

_ADVICE = {
    Advice.BREAK_SYMMETRY: 'Use --broken-symmetry, or --magmom',
    Advice.CHECK_MOMENTS: 'Check --magmom and --charge',
    Advice.SEE_CUBES: 'look at it with --cubes',
    Advice.MORE_EVALUATIONS: 'Raise --maxiter, or try another --method',
    Advice.ANOTHER_STATE: 'Name another state',
    Advice.MORE_VACUUM: 'Raise --vacuum, or give a larger cell',
    Advice.GIVE_CELL: 'Give it all three, or none',
    Advice.NO_CELL: 'For a molecule, remove the cell from its file',
    Advice.CHECK_BASIS: 'Check the elements and the name in --basis',
    Advice.LARGER_BASIS: 'a larger --basis, such as dzp',
    Advice.NO_SPIN: 'Leave --spin out',
    Advice.OR_NO_SPIN: '',
    Advice.ANOTHER_OUTPUT: 'Choose another --output',
    Advice.RAISE_FMAX: 'Raise --fmax',
    Advice.LOWER_FMAX: 'Lower --fmax',
    Advice.LOWER_CHARGE: 'Use a lower --charge',
    Advice.RELAX_FIRST: 'Add --relax',
    Advice.OTHER_SPIN: 'For another, give --magmom',
    Advice.NO_SPIN_ORBIT: 'Leave --spin-orbit out',
    Advice.POLARIZED_GAP: 'Run: gpaw-domom excite --state S1 --state T1 --xc PBE0'}


def _worded(part: Part) -> str:
    if isinstance(part, Advice):
        return _ADVICE[part]
    if isinstance(part, Vacuum):
        return f'Use --vacuum {part.least:g} or more'
    if isinstance(part, Argument):
        values = part.value if isinstance(part.value, tuple) else [part.value]
        return ' '.join([f'--{part.name}', *(
            f'{value:g}' if isinstance(value, float) else str(value)
            for value in values)])
    return part


def for_command_line(notice: object) -> str:
    """One of ours gets options in place of arguments; any other stays as it is."""
    if isinstance(notice, Notice):
        return ''.join(map(_worded, notice.parts))
    return str(notice)
