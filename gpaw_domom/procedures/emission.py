"""What two minima say of absorption and emission; docs/files.rst has the keys."""
import warnings
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import TypedDict

import numpy as np
from ase import Atoms, units

from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.geometries.bonds import label, neighbours
from gpaw_domom.geometries.moves import symmetry_order
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.procedures import vibrations
from gpaw_domom.procedures.vibrations import NormalModes
from gpaw_domom.spectrum.solve import final_used
from gpaw_domom.spectrum.uncoupled import final_ground_energy
from gpaw_domom.states.vertical import Vertical

_LISTED = 4  # bonds, and angles
_SAME_BOND, _SAME_ANGLE = 0.001, 0.2  # Å and degrees, to which a minimum is found
_WIDTH = 0.025  # eV: the deviation of a line in the plot
# The model holds if it has the energy of a relaxation to this share, or to this in eV.
_HARMONIC, _SLIGHT = 0.3, 0.03


class Change(TypedDict):
    """A bond or an angle at both minima."""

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


def _in_equilibrium(result: RelaxResult) -> tuple[float, float]:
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
    absorption = absorbing.refined(xc).excitation_energy
    ground_rise = _ground_energy(emitting, xc) - _ground_energy(absorbing, xc)
    adiabatic = _in_equilibrium(result)[1] + correction + ground_rise
    zero_zero, lifetime = result.get('zero_zero'), None
    if state.lifetime and emission > 0:  # for one dipole, the rate goes as the cube
        lifetime = state.lifetime * (state.excitation_energy / emission)**3
    return Refined(xc=xc, absorption=absorption, emission=emission, adiabatic=adiabatic,
                   zero_zero=None if zero_zero is None
                   else zero_zero - result['adiabatic'] + adiabatic, lifetime=lifetime)


def changes(before: Atoms, after: Atoms) -> RelaxResult:
    """The bonds and the angles that change most."""
    def largest(a_xi: list[list[int]], measure: Callable[..., float],
                noise: float) -> list[Change]:
        """Those that change alike, but for the noise, stay in the atoms' order."""
        rows = [Change(atoms=a_i, label=label(before, *a_i),
                       ground=float(measure(before, *a_i, mic=True)),
                       state=float(measure(after, *a_i, mic=True))) for a_i in a_xi]
        size_x = np.array([abs(row['state'] - row['ground']) for row in rows])
        listed: list[Change] = []
        for _ in rows[:_LISTED]:
            x = int(np.argmax(size_x > size_x.max() - noise))
            listed.append(rows[x])
            size_x[x] = -np.inf
        return listed

    near_a = [sorted(first | second) for first, second
              in zip(neighbours(before), neighbours(after), strict=True)]
    return {'bonds': largest([[a, b] for a, near in enumerate(near_a)
                              for b in near if a < b], Atoms.get_distance, _SAME_BOND),
            'angles': largest([[b, a, c] for a, near in enumerate(near_a)
                               for b, c in combinations(near, 2)], Atoms.get_angle,
                              _SAME_ANGLE)}


def vibronic(result: RelaxResult, lower: NormalModes,
             upper: NormalModes) -> RelaxResult:
    """The 0-0 energy and the Huang-Rhys factors, and whether their model applies."""
    down_m, up_m = lower.huang_rhys(upper.atoms), upper.huang_rhys(lower.atoms)
    reasons = [
        f'in {band} it gives {model:.2f} eV for a relaxation of {true:.2f} eV'
        for band, model, true in [
            ('absorption', up_m @ upper.energy_m,
             _in_equilibrium(result)[0] - result['adiabatic']),
            ('emission', down_m @ lower.energy_m,
             result['adiabatic'] - _in_equilibrium(result)[1])]
        if abs(model - true) > max(_HARMONIC * true, _SLIGHT)]
    if min(lower.energy_m[0], upper.energy_m[0]) < -vibrations.NOISE:
        reasons.append('a frequency is imaginary')
    if symmetry_order(upper.atoms) < symmetry_order(lower.atoms):
        reasons.append('the state has lost symmetry, so it has several equal minima')
    caveat = ('The displaced-oscillator model does not apply: ' + '; '.join(reasons)
              + '. Do not trust the shapes of the bands.') if reasons else None
    if caveat:
        warnings.warn(caveat, stacklevel=2)
    return {'zero_zero': result['adiabatic'] + upper.zero_point - lower.zero_point,
            'frequencies': (upper.energy_m / units.invcm).tolist(),
            'huang_rhys': up_m.tolist(),
            'ground_huang_rhys': down_m.tolist(), 'model_applies': not reasons}


def plot(result: RelaxResult, path: Path) -> None:
    """Draw both bands."""
    from gpaw_domom.plots.absorption import plot_bands
    curves = {}
    # The solvent's own relaxation moves each band away from the 0-0 line.
    up, down = np.subtract((result['absorption'], result['emission']),
                           _in_equilibrium(result))
    for name, frequency_m, S_m, by_solvent, sign, power in [
            ('absorption', result['frequencies'], result['huang_rhys'], up, 1, 1),
            ('emission', result['ground_frequencies'], result['ground_huang_rhys'],
             down, -1, 3)]:
        shift_x, band_x = vibrations.band(np.maximum(frequency_m, 0) * units.invcm,
                                          np.array(S_m), _WIDTH)
        energy_x = np.maximum(result['zero_zero'] + by_solvent + sign * shift_x, 0)
        curves[name] = energy_x, band_x * energy_x**power
    plot_bands(curves, result['zero_zero'], result['state'] + (
        '' if result['model_applies']
        else ': the displaced-oscillator model does not apply'), path)
