"""What two minima say of absorption and emission; docs/files.rst has the keys."""
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations, product
from typing import NotRequired, TypedDict

import numpy as np
from ase import Atoms, units

from gpaw_domom.analysis.intensity import best_strength, is_in_crystal
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.errors import InputError
from gpaw_domom.geometries.bonds import label, neighbours
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.procedures.vibrations import NormalModes
from gpaw_domom.reports import Table
from gpaw_domom.spectrum.levels import radiative_lifetime
from gpaw_domom.spectrum.solve import final_used
from gpaw_domom.spectrum.uncoupled import final_ground_energy
from gpaw_domom.states.vertical import Vertical

_LISTED = 4  # bonds, and angles
_SAME_BOND, _SAME_ANGLE = 0.001, 0.2  # Å and degrees, to which a minimum is found
_STRAIGHT, _TWISTED = 175, 1  # degrees: of an angle, and of a dihedral's change


class Change(TypedDict):
    """A bond, an angle or a dihedral in two structures."""

    atoms: list[int]
    label: str
    ground: float
    state: float


class Refined(TypedDict):
    """The energies of the spectrum's method, at the minima of PBE."""

    xc: str
    absorption: float
    emission: float
    adiabatic: float
    zero_zero: float | None  # without frequencies, None
    lifetime: float | None  # radiative, in s; None if it is dark
    oscillator_strength: float | None  # of the absorption


class BandRecord(TypedDict):
    """The band of the absorption, or of the emission."""

    energy: list[float]
    intensity: list[float]  # the highest is 1; an emission's is in photons per eV
    molar_absorption: NotRequired[list[float]]  # L/(mol cm)
    maximum: float
    huang_rhys: float
    debye_waller: float
    mode_frequencies: list[float]  # of the effective modes
    mode_huang_rhys: list[float]


class Bands(TypedDict):
    """Both of them, and how far they have converged."""

    absorption: BandRecord
    emission: BandRecord
    zero_zero: float
    temperature: float
    model_applies: bool
    products: int
    change: float
    lifetime: NotRequired[float | None]


class RelaxResult(TypedDict, total=False):
    """What ``relax`` returns; energies are in eV, and frequencies in cm⁻¹."""

    format: int
    version: str
    state: str
    charge: float
    multiplicity: float
    ground_energy: float
    ground_positions: list[list[float]]
    ground_frequencies: list[float]
    # With an excited state.
    absorption: float
    emission: float
    adiabatic: float
    stokes_shift: float
    zero_phonon_line: float
    positions: list[list[float]]
    bonds: list[Change]
    angles: list[Change]
    excitation: str | None
    spin: str
    symmetry: str | None
    kind: str | None
    lacks_diffuse: bool
    # In a solvent.
    equilibrium_absorption: float
    equilibrium_emission: float
    # With its frequencies.
    zero_zero: float
    frequencies: list[float]
    huang_rhys: list[float]
    ground_huang_rhys: list[float]
    model_applies: bool
    # If they are asked for.
    refined: Refined
    bands: Bands
    lifetime: float | None
    refractive_index: float
    transition_dipole: list[float]  # D, at the state's minimum
    states: list['RelaxResult']


def energies(vertical: Sample, relaxed: Sample, lowest: Sample,
             periodic: bool) -> RelaxResult:
    """From the state at both minima, and the ground state at its own."""
    absorption, emission = vertical['gap'] or 0.0, relaxed['gap'] or 0.0
    result = RelaxResult(
        absorption=absorption, emission=emission,
        adiabatic=relaxed['energy'] - lowest['energy'],
        stokes_shift=absorption - emission, positions=relaxed['positions'])
    if periodic:
        result['zero_phonon_line'] = result['adiabatic']
    return result


def in_solvent(result: RelaxResult, absorption: float, emission: float) -> RelaxResult:
    """With these vertical energies in place of those in equilibrium."""
    return RelaxResult(equilibrium_absorption=result['absorption'],
                       equilibrium_emission=result['emission'], absorption=absorption,
                       emission=emission, stokes_shift=absorption - emission)


def in_equilibrium(result: RelaxResult) -> tuple[float, float]:
    """The absorption and the emission, with a solvent in equilibrium."""
    return (result.get('equilibrium_absorption', result['absorption']),
            result.get('equilibrium_emission', result['emission']))


def _ground_energy(calc: Calculator, xc: str) -> float:
    solution = calc.solution
    ground = solution.ground.get()
    return float(units.Ha * final_ground_energy(solution.system, ground, xc))


def refined(result: RelaxResult, absorbing: Calculator, emitting: Calculator,
            at_emission: Vertical, xc: str, spin_orbit: bool) -> Refined:
    """From the state at both minima.  The zero-point energies, and what a solvent's
    slow polarization adds, stay those of PBE."""
    xc = final_used(emitting.survey(vertical=True), xc)
    state = emitting.refined(xc, spin_orbit)
    correction = state.excitation_energy - at_emission.absorption
    emission = at_emission.emission + correction
    absorbed = absorbing.refined(xc)
    ground_rise = _ground_energy(emitting, xc) - _ground_energy(absorbing, xc)
    adiabatic = in_equilibrium(result)[1] + correction + ground_rise
    zero_zero, lifetime = result.get('zero_zero'), None
    if state.lifetime and emission > 0:  # for one dipole, the rate goes as the cube
        lifetime = state.lifetime * (state.excitation_energy / emission)**3
    if zero_zero is not None:
        zero_zero += adiabatic - result['adiabatic']
    return Refined(xc=xc, absorption=absorbed.excitation_energy, emission=emission,
                   adiabatic=adiabatic, zero_zero=zero_zero, lifetime=lifetime,
                   oscillator_strength=absorbed.oscillator_strength)


def _change(row: Change) -> float:
    """A dihedral goes the shorter way round."""
    return (row['state'] - row['ground'] + 180) % 360 - 180


def _largest(before: Atoms, after: Atoms, a_xi: list[list[int]],
             measure: Callable[..., float], noise: float) -> list[Change]:
    """Those that change alike, but for the noise, stay in the atoms' order."""
    rows = [Change(atoms=a_i, label=label(before, *a_i),
                   ground=float(measure(before, *a_i, mic=True)),
                   state=float(measure(after, *a_i, mic=True))) for a_i in a_xi]
    size_x = np.abs(list(map(_change, rows)))
    listed: list[Change] = []
    for _ in rows[:_LISTED]:
        x = int(np.argmax(size_x > size_x.max() - noise))
        listed.append(rows[x])
        size_x[x] = -np.inf
    return listed


def _bonded(before: Atoms, after: Atoms) -> list[list[int]]:
    """Each atom's neighbours in either structure."""
    return [sorted(first | second) for first, second
            in zip(neighbours(before), neighbours(after), strict=True)]


def changes(before: Atoms, after: Atoms) -> RelaxResult:
    """The bonds and the angles that change most."""
    near_a = _bonded(before, after)
    twos = [[a, b] for a, near in enumerate(near_a) for b in near if a < b]
    threes = [[b, a, c] for a, near in enumerate(near_a)
              for b, c in combinations(near, 2)]
    return {'bonds': _largest(before, after, twos, Atoms.get_distance, _SAME_BOND),
            'angles': _largest(before, after, threes, Atoms.get_angle, _SAME_ANGLE)}


def twists(before: Atoms, after: Atoms) -> list[Change]:
    """The dihedrals that change most, if any do.  One along a straight angle has no
    value."""
    def is_bent(a_i: list[int]) -> bool:
        return all(atoms.get_angle(*three, mic=True) < _STRAIGHT
                   for atoms in (before, after) for three in (a_i[:3], a_i[1:]))

    near_a = _bonded(before, after)
    fours = [[a, b, c, d] for b, near in enumerate(near_a) for c in near if b < c
             for a, d in product(near, near_a[c]) if len({a, b, c, d}) == 4]
    rows = _largest(before, after, list(filter(is_bent, fours)), Atoms.get_dihedral,
                    _SAME_ANGLE)
    return [row for row in rows if abs(_change(row)) > _TWISTED]


def table_of_changes(bonds: list[Change], angles: list[Change], before: str,
                     after: str) -> Table:
    """With these names for the two structures."""
    return Table(['changes most', before, after, 'change'], [
        [f'{row["label"]}/{unit}', f'{row["ground"]:.{digits}f}',
         f'{row["state"]:.{digits}f}', f'{_change(row):+z.{digits}f}']
        for rows, unit, digits in ((bonds, 'Å', 3), (angles, '°', 1)) for row in rows])


def vibronic(result: RelaxResult, lower: NormalModes,
             upper: NormalModes) -> RelaxResult:
    """The 0-0 energy, and each mode's Huang-Rhys factor."""
    return {'zero_zero': result['adiabatic'] + upper.zero_point - lower.zero_point,
            'frequencies': (upper.energy_m / units.invcm).tolist(),
            'huang_rhys': upper.towards(lower.atoms).S_m.tolist(),
            'ground_huang_rhys': lower.towards(upper.atoms).S_m.tolist()}


def radiative(result: RelaxResult, emitting: Calculator, at_emission: Vertical,
              refractive_index: float | None) -> RelaxResult:
    """The lifetime, with the strength and the polarization of the emission.  An index
    that is given takes the place of the solvent's."""
    solution, found = emitting.solution, RelaxResult()
    in_crystal = is_in_crystal(solution)
    own_index = solution.system.settings.refractive_index
    index, strength = refractive_index or own_index, None
    with suppress(InputError):  # as with k-points
        dipole_v, strength = emitting.transition()
        if strength:
            found['transition_dipole'] = (dipole_v.real / units.Debye).tolist()
    refined = result.get('refined')
    # A defect's rate is by convention that at its zero-phonon line.
    energy = (refined or result)['adiabatic' if in_crystal else 'emission']
    if refined and refined['lifetime'] and not solution.system.atoms.pbc.any():
        lifetime: float | None = refined['lifetime'] * (own_index / index)**2
    else:
        if not in_crystal:
            strength = best_strength(solution)
        # For one dipole, the strength goes as the energy.
        lifetime = radiative_lifetime(
            energy, (strength or 0.0) * energy / at_emission.absorption, index,
            in_crystal=in_crystal)
    return {**found, 'lifetime': lifetime, 'refractive_index': index}
