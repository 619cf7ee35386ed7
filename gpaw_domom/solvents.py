"""Solvents by name.

The permittivities, at 25 °C, and the refractive indices, at 20 °C for sodium light, are
those of the Minnesota Solvent Descriptor Database (Winget, Dolney, Giesen, Cramer and
Truhlar), as PySCF lists them.  Water's permittivity is PySCF's own default.
"""
import re
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, asdict, dataclass
from math import inf
from numbers import Real

from gpaw_domom.errors import Argument, InputError, near_matches

#: The permittivity, the refractive index, and other names.
SOLVENTS = {
    'water': (78.3553, 1.3328, ['H2O']),
    'dimethyl sulfoxide': (46.826, 1.4783, ['DMSO', 'dimethyl sulphoxide']),
    'dimethylacetamide': (37.781, 1.438, ['DMA', 'DMAc', 'N,N-dimethylacetamide']),
    'dimethylformamide': (37.219, 1.4305, ['DMF', 'N,N-dimethylformamide']),
    'nitromethane': (36.562, 1.3817, ['MeNO2', 'CH3NO2']),
    'acetonitrile': (35.688, 1.3442, ['MeCN', 'ACN', 'CH3CN']),
    'methanol': (32.613, 1.3288, ['MeOH', 'CH3OH']),
    'trifluoroethanol': (26.726, 1.2907, ['TFE', '2,2,2-trifluoroethanol']),
    'benzonitrile': (25.592, 1.5289, ['PhCN']),
    'ethanol': (24.852, 1.3611, ['EtOH']),
    '1-propanol': (20.524, 1.385, ['PrOH', 'n-propanol']),
    'acetone': (20.493, 1.3588, ['propanone']),
    '2-propanol': (19.264, 1.3776, ['iPrOH', 'IPA', 'isopropanol']),
    '1-butanol': (17.332, 1.3993, ['BuOH', 'n-butanol']),
    'pyridine': (12.978, 1.5095, ['py']),
    '1,2-dichloroethane': (10.125, 1.4448, ['DCE', 'dichloroethane']),
    '1-octanol': (9.8629, 1.4295, ['n-octanol', 'octanol']),
    'dichloromethane': (8.93, 1.4242, ['DCM', 'CH2Cl2', 'methylene chloride']),
    'tetrahydrofuran': (7.4257, 1.405, ['THF']),
    'acetic acid': (6.2528, 1.372, ['AcOH']),
    'ethyl acetate': (5.9867, 1.3723, ['EtOAc', 'ethyl ethanoate']),
    'chlorobenzene': (5.6968, 1.5241, ['PhCl']),
    'chloroform': (4.7113, 1.4459, ['CHCl3', 'trichloromethane']),
    'diethyl ether': (4.24, 1.3526, ['Et2O', 'ether']),
    'carbon disulfide': (2.6105, 1.6319, ['CS2']),
    'toluene': (2.3741, 1.4961, ['PhMe']),
    'benzene': (2.2706, 1.5011, ['C6H6', 'PhH']),
    'carbon tetrachloride': (2.228, 1.4601, ['CCl4', 'tetrachloromethane']),
    '1,4-dioxane': (2.2099, 1.4224, ['dioxane']),
    'methylcyclohexane': (2.024, 1.4231, ['MCH']),
    'cyclohexane': (2.0165, 1.4266, ['CHX', 'C6H12']),
    'heptane': (1.9113, 1.3878, ['n-heptane']),
    'hexane': (1.8819, 1.3749, ['n-hexane']),
    'pentane': (1.8371, 1.3575, ['n-pentane'])}
_DISPERSION = 1.1  # n² of visible light may exceed a nonpolar liquid's ε by so much


def _letters(name: str) -> str:
    return re.sub(r'[\s_,-]', '', name).lower()


def _check_commas(text: str) -> None:
    """No liquid has a whole refractive index, but for the 1 that a model may have."""
    if re.fullmatch(r'\s*\d+,1\s*', text):
        warnings.warn(f'The solvent {text!r} is taken to have the refractive index 1. '
                      'If that is a decimal comma, write a point, and add the index.',
                      stacklevel=4)
    elif re.fullmatch(r'\s*\d+,\d+\s*', text) or (
            re.fullmatch(r'[\d\s.,;]+', text) and re.search(r'\d,\d', text)
            and len(re.findall(r'[\d.]+', text)) > 2):
        raise InputError(
            Argument('solvent', text), ' seems to have a decimal comma. Write decimal '
            'points, with a comma between the permittivity and the refractive index, '
            'as in ', Argument('solvent', '78.4,1.33'), '.')


@dataclass(frozen=True)
class Solvent:
    """A dielectric continuum, as ``solvent`` of gpaw_domom.GPAW.

    The permittivity is the static one, relative to the vacuum's.
    """

    permittivity: float
    refractive_index: float
    _: KW_ONLY
    name: str = ''
    #: For the package alone: excited states keep the ground state's slow polarization.
    vertical: bool = False

    def __post_init__(self) -> None:
        for field in ('permittivity', 'refractive_index'):
            value = getattr(self, field)
            if not isinstance(value, Real) or not 1 <= float(value) < inf:
                raise InputError(f"A solvent's {field.replace('_', ' ')} cannot be "
                                 f'{value!r}. Give a number from 1 on.')
            object.__setattr__(self, field, float(value))
        if self.refractive_index**2 > _DISPERSION * self.permittivity:
            raise InputError(
                f'The refractive index {self.refractive_index:g} has a square above '
                f'the permittivity {self.permittivity:g}. Give the permittivity first, '
                'and then the refractive index.')

    @classmethod
    def of(cls, given: object) -> 'Solvent':
        """From a name, from text as '78.4,1.33', or from what a file holds."""
        if isinstance(given, cls):
            return given
        if isinstance(given, Mapping):
            return cls(**given)
        if isinstance(given, str):
            for name, (permittivity, index, others) in SOLVENTS.items():
                if _letters(given) in map(_letters, [name, *others]):
                    return cls(permittivity, index, name=name)
            _check_commas(given)
            if numbers := re.fullmatch(r'\s*(-?\d+\.?\d*)\s*,\s*(-?\d+\.?\d*)\s*',
                                       given):
                return cls(*map(float, numbers.groups()))
        names = [one for name, (_, _, others) in SOLVENTS.items()
                 for one in (name, *others)]
        raise InputError(
            'There is no ', Argument('solvent', given),
            f'.{near_matches(str(given), names)} Give a name, or the permittivity and '
            'the refractive index, as in ', Argument('solvent', '78.4,1.33'), '.')

    def __str__(self) -> str:
        return (f'{self.name or "a solvent"} (ε = {self.permittivity:.4g}, '
                f'n = {self.refractive_index:.4g})')

    def todict(self) -> dict[str, float | str]:
        return asdict(self)

    @property
    def whole_share(self) -> float:
        """Of a conductor's surface charge, in equilibrium."""
        return 1 - 1 / self.permittivity

    @property
    def fast_share(self) -> float:
        """The part of that which the solvent's electrons carry."""
        return min(1 - 1 / self.refractive_index**2, self.whole_share)
