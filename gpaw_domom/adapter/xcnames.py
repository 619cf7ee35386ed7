"""The names of the functionals, also as Gaussian and ORCA spell them."""
from typing import TypeVar

from gpaw.dft import Parameters

from gpaw_domom.errors import Argument, UnsupportedError, near_matches

T = TypeVar('T')
HYBRIDS = ('PBE0', 'B3LYP', 'HSE06', 'CAM-B3LYP')  # ours, which GPAW sees as PBE
_SEMILOCAL = ('LDA', 'PBE', 'revPBE', 'RPBE', 'PW91')  # that need no libxc
_BEYOND_GGA = ('HSE03', 'EXX', 'HF', 'SCAN')
# Only names of the very same functional: SVWN, say, has another correlation than LDA.
_SPELLINGS = {**{name.upper(): name for name in _SEMILOCAL + HYBRIDS},
              'PBEPBE': 'PBE', 'PW91PW91': 'PW91', 'PWLDA': 'LDA', 'PBE1PBE': 'PBE0',
              'HSEH1PBE': 'HSE06', 'B3LYP/G': 'B3LYP', 'B3LYP_G': 'B3LYP',
              'B3LYPG': 'B3LYP', 'CAMB3LYP': 'CAM-B3LYP'}


def functional_name(xc: T) -> T | str:
    """Our name for it, or else what was given.  Gaussian puts R or U before a name."""
    name = xc['name'] if isinstance(xc, dict) and xc.keys() == {'name'} else xc
    if not isinstance(name, str):
        return xc
    word = name.strip().upper()
    if word not in _SPELLINGS and word[:1] in ('R', 'U'):
        word = word[1:]
    return _SPELLINGS.get(word, xc)


def check_functional(params: Parameters) -> None:
    """Raise unless it is LDA or a GGA that this build of GPAW has."""
    name, known = params.xc.name, [*_SEMILOCAL, *HYBRIDS]
    try:
        family = params.xc.functional(collinear=True).type
    except Exception as error:  # GPAW fails in many ways on an unknown name
        if name.upper() not in _BEYOND_GGA:
            raise UnsupportedError(
                'This build of GPAW has no functional ', Argument('xc', name),
                f'.{near_matches(name, known)} There are {", ".join(known)}, and more '
                'GGAs if GPAW is built with libxc.') from error
        family = 'no GGA'
    if family not in ('LDA', 'GGA') or 'vdW' in name or name == 'QNA':
        raise UnsupportedError(
            'DOMOM does not support ', Argument('xc', name), f' ({family}). Use LDA, a '
            'GGA such as PBE, or one of the hybrids ' + ', '.join(HYBRIDS) + '.')
