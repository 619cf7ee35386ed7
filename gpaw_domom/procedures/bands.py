"""The bands of absorption and emission, from the way between two minima.

Each has the modes of its final state: all of them if they are known, and else a few
effective ones.  A cell's have the ground state's for both, as those are the host's.
"""
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from ase import Atoms, units

from gpaw_domom.arrays import Array
from gpaw_domom.errors import NoShapeWarning
from gpaw_domom.geometries.krylov import Displacement
from gpaw_domom.geometries.moves import symmetry_order
from gpaw_domom.geometries.oscillators import (
    MOLAR,
    NM,
    PLAIN,
    WEAK,
    Broadening,
    Curve,
    Oscillators,
)
from gpaw_domom.geometries.walk import longest
from gpaw_domom.procedures import products
from gpaw_domom.procedures.emission import (
    BandRecord,
    Bands,
    RelaxResult,
    in_equilibrium,
)
from gpaw_domom.procedures.minima import Minimum
from gpaw_domom.procedures.products import Curvature
from gpaw_domom.procedures.vibrations import NOISE, aligned
from gpaw_domom.readers.measured import Measured
from gpaw_domom.reports import Table, with_unit, write_columns
from gpaw_domom.running.progress import Reporter
from gpaw_domom.running.store import Store

_TOLERANCE = {False: 0.01, True: 0.03}  # of a band's area: for a molecule, and a cell
_CURVED = 0.2  # Å.  An atom that goes further goes round a bond, not straight.
# The model holds if it has the energy of a relaxation to this share, or to this in eV.
_HARMONIC, _SLIGHT = 0.3, 0.03
# Refined energies may change the way by such a factor.  A Stokes shift counts as at
# least so many eV, or their noise would decide that.
_STRETCHES, _LEAST_SHIFT = (0.7, 1.4), 0.1
# A mode is given from this Huang-Rhys factor on, and printed from this share of all.
_LISTED, _SHOWN = 0.001, 0.02


class _Side(NamedTuple):
    """Absorption or emission."""

    name: str
    sign: int  # of the photon's energy, as the vibrations take up more
    power: int  # of that energy, in the intensity
    relaxation: float  # of the atoms, from the vertical transition to the minimum
    broadening: Broadening


def _sides(result: RelaxResult, broadening: Broadening) -> list[_Side]:
    up, down = in_equilibrium(result)
    return [_Side('absorption', 1, 1, up - result['adiabatic'],
                  broadening._replace(solvent=result['absorption'] - up)),
            _Side('emission', -1, 3, result['adiabatic'] - down,
                  broadening._replace(solvent=down - result['emission']))]


def _way(curvature: Curvature, other: Atoms) -> Array:
    """Mass-weighted.  A group that turns must not seem to stretch its bonds."""
    own = curvature.atoms
    other_av = aligned(own, other, curvature.surface.constraints.anchored)
    way_x = (other_av - own.positions).ravel()
    if longest(way_x) > _CURVED:
        way_x = curvature.tangent.way_to(other_av)
    return curvature.free(curvature.root_x * way_x)


def _oscillators(ground: Minimum, state: Minimum, sides: Sequence[_Side],
                 reporter: Reporter) -> tuple[list[Oscillators], list[Curvature]]:
    """Of each side, and the Hessians that had to be probed."""
    is_cell = bool(ground.atoms.pbc.any())
    shares_modes = is_cell and ground.modes is None
    found, probed = [], []
    for side, (final, first) in list(zip(sides, [(state, ground), (ground, state)],
                                         strict=True))[shares_modes:]:
        curvature = Curvature(final.surface, final.sample)
        displacement = Displacement(_way(curvature, first.atoms), False,
                                    side.broadening)
        if final.modes is None:
            curvature.begin([displacement], _TOLERANCE[is_cell])
            probed.append(curvature)
        else:
            found.append(Oscillators.displaced(
                *displacement.along(final.modes.energy_m, final.modes.e_xm)))
    products.converge(probed, reporter)
    products.check_settled(probed)
    found += [curvature.modes.oscillators(0) for curvature in probed]
    return found * (1 + shares_modes), probed


def _objections(ground: Minimum, state: Minimum, sides: Sequence[_Side],
                found: Sequence[Oscillators], is_forbidden: bool) -> list[str]:
    """To the displaced-oscillator model."""
    reasons = [
        f'in {side.name} it gives {one.relaxation:.2f} eV for a relaxation of '
        f'{side.relaxation:.2f} eV' for side, one in zip(sides, found, strict=True)
        if abs(one.relaxation - side.relaxation) > max(_HARMONIC * side.relaxation,
                                                       _SLIGHT)]
    if min(one.energy_m.min(initial=0.0) for one in found) < -NOISE:
        reasons.append('a frequency is imaginary')
    if symmetry_order(state.atoms) < symmetry_order(ground.atoms):
        reasons.append('the state has lost symmetry, so it has several equal minima')
    return reasons + ['the band is weak or forbidden, and borrows its intensity from '
                      'vibrations'] * is_forbidden


def _stretch(result: RelaxResult, sides: Sequence[_Side]) -> float:
    """The way between the minima of the refined energies, over that between PBE's.  It
    goes as the slope of the gap between the states, and so as the Stokes shift."""
    if (refined := result.get('refined')) is None:
        return 1.0
    more = refined['absorption'] - refined['emission'] - result['stokes_shift']
    by_atoms = max(sum(side.relaxation for side in sides), _LEAST_SHIFT)
    return float(np.clip(1 + more / by_atoms, *_STRETCHES))


def _record(curve: Curve, oscillators: Oscillators, temperature: float) -> BandRecord:
    energy_m, S_m = (x_m[oscillators.S_m > _LISTED] for x_m in oscillators)
    return BandRecord(
        energy=curve.energy_x.tolist(),
        intensity=(curve.value_x / curve.value_x.max()).tolist(), maximum=curve.maximum,
        huang_rhys=float(oscillators.S_m.sum()),
        debye_waller=oscillators.debye_waller(temperature),
        mode_frequencies=(energy_m / units.invcm).tolist(),
        mode_huang_rhys=S_m.tolist())


def of_minima(result: RelaxResult, ground: Minimum, state: Minimum,
              broadening: Broadening, strength: float | None,
              reporter: Reporter) -> Bands:
    """They sit on the result's refined energies, if it has any.  The strength is that
    of the absorption, unless the spin forbids it or it is not known."""
    sides, best = _sides(result, broadening), result.get('refined') or result
    found, probed = _oscillators(ground, state, sides, reporter)
    reasons = _objections(ground, state, sides, found,
                          strength is not None and strength < WEAK)
    if reasons:
        warnings.warn(NoShapeWarning(
            f'The displaced-oscillator model does not apply: {"; ".join(reasons)}. '
            'Plain Gaussians stand in for the bands: do not trust their shapes.',
            states=[result['state']]), stacklevel=2)
    zero_zero, records = best.get('zero_zero') or best['adiabatic'], []
    for side, unrefined, vertical in zip(
            sides, found, (best['absorption'], best['emission']), strict=True):
        oscillators = unrefined._replace(S_m=_stretch(result, sides)**2 * unrefined.S_m)
        if reasons:
            curve = Curve.gaussian(vertical, PLAIN).times_energy(0)
        else:
            medium = side.broadening
            taken_up = oscillators.band(medium).shifted(medium.solvent)
            curve = (taken_up if side.sign > 0 else taken_up.mirrored()).shifted(
                zero_zero).times_energy(side.power)
        records.append(_record(curve, oscillators, broadening.temperature))
        if side.sign > 0 and strength is not None:
            records[-1]['molar_absorption'] = curve.with_area(
                MOLAR * strength).value_x.tolist()
    return Bands(absorption=records[0], emission=records[1], zero_zero=zero_zero,
                 temperature=broadening.temperature, model_applies=not reasons,
                 products=products.count_of(probed),
                 change=products.largest_change(probed))


def _both(bands: Bands) -> dict[str, BandRecord]:
    return {'absorption': bands['absorption'], 'emission': bands['emission']}


def write(bands: Bands, title: str, is_cell: bool, line: float,
          measured: Sequence[Measured], store: Store, name: str) -> None:
    """As NAME-bands.csv and .png.  A cell's plot has the spectral function too, with
    lines of this deviation."""
    from gpaw_domom.plots.bands import plot_bands, visible
    curves = {side: Curve(np.array(band['energy']), np.array(band['intensity']))
              for side, band in _both(bands).items()}
    energy_x = Curve.of_sum(list(curves.values()), line).energy_x
    columns = {'wavelength_nm': NM / energy_x, 'energy_eV': energy_x,
               **{side: curve.at(energy_x) for side, curve in curves.items()}}
    if molar_x := bands['absorption'].get('molar_absorption'):
        columns['molar_absorption'] = max(molar_x) * columns['absorption']
    store.write(lambda: write_columns(store.folder / f'{name}-bands.csv', columns))
    phonons = Oscillators(np.array(bands['emission']['mode_frequencies']) * units.invcm,
                          np.array(bands['emission']['mode_huang_rhys']))
    spectral = phonons.spectral_function(line) if is_cell and phonons.S_m.size else None
    spanned = visible(curves.values())
    shown = [(one.name, one.beside(*spanned).curve) for one in measured]
    store.write(lambda: plot_bands(
        curves, bands['zero_zero'],
        f'{title}, {bands["temperature"]:g} K' if bands['model_applies']
        else f'{title}: plain Gaussians, as the displaced-oscillator model fails',
        shown, spectral, store.folder / f'{name}-bands.png'))


def tables(result: RelaxResult) -> Iterator[Table | str]:
    """Of a result that has bands."""
    both = _both(bands := result['bands'])
    yield Table(['band', 'maximum/eV', 'nm', 'Huang-Rhys', 'Debye-Waller', 'shape'], [
        [side, f'{band["maximum"]:.3f}', f'{NM / band["maximum"]:.0f}',
         f'{band["huang_rhys"]:.2f}', f'{band["debye_waller"]:.3f}',
         'vibronic' if bands['model_applies'] else 'Gaussian']
        for side, band in both.items()], left=(0, 5))
    if bands['products']:
        yield Table(['effective mode', 'cm⁻¹', 'meV', 'S'], [
            [side, f'{wave:.0f}', f'{1000 * wave * units.invcm:.1f}', f'{S:.2f}']
            for side, band in both.items() for wave, S
            in zip(band['mode_frequencies'], band['mode_huang_rhys'], strict=True)
            if _SHOWN * band['huang_rhys'] < S])
    yield (f'The bands are at {bands["temperature"]:g} K, from '
           + (products.summary(bands['products'], bands['change']) if bands['products']
              else 'all modes') + '.')
    if dipole_v := result.get('transition_dipole'):
        size = float(np.linalg.norm(dipole_v))
        yield (f'The transition dipole between the determinants is {size:.2f} D, along '
               '({:z.2f}, {:z.2f}, {:z.2f}).'.format(*np.divide(dipole_v, size)))
    if lifetime := result['lifetime']:
        yield (f'The radiative lifetime is {with_unit(lifetime)}, at a refractive '
               f'index of {result["refractive_index"]:.3g}.')
