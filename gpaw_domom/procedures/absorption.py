"""The bands of a spectrum, from each state's force at the ground state's minimum.

The excited state is taken to have the ground state's modes (the vertical gradient
model).  Those are PBE's in dzp, on a coarse grid.
"""
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from ase import Atoms

from gpaw_domom.adapter.gaussian import from_name
from gpaw_domom.adapter.host import on_first_rank, world
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.errors import InputError, NoShapeWarning
from gpaw_domom.geometries.bonds import bonds, label
from gpaw_domom.geometries.boxes import boxed
from gpaw_domom.geometries.internals import model_hessian
from gpaw_domom.geometries.krylov import Displacement
from gpaw_domom.geometries.minimum import SHORT_STRIDE
from gpaw_domom.geometries.moves import symmetric_part
from gpaw_domom.geometries.oscillators import (
    MOLAR,
    NM,
    PLAIN,
    WEAK,
    Broadening,
    Curve,
    Oscillators,
)
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.geometries.walk import Walk, longest
from gpaw_domom.procedures import products
from gpaw_domom.procedures.following import StateSurface
from gpaw_domom.procedures.job import Job
from gpaw_domom.procedures.minima import (
    COARSE_MARGIN,
    coarse_settings,
    converged,
    least_vacuum,
)
from gpaw_domom.procedures.prerelax import subfolder
from gpaw_domom.procedures.products import Curvature
from gpaw_domom.procedures.samples import SampleFolder
from gpaw_domom.reports import Report, write_columns
from gpaw_domom.running.progress import Reporter
from gpaw_domom.spectrum.levels import SpectrumState, updated
from gpaw_domom.spectrum.pulls import StatePull
from gpaw_domom.spectrum.results import Band, Spectrum

FORBIDDEN, LOST_SYMMETRY = 'weak or forbidden', 'loses symmetry'
_RESIDUAL = 1e-7  # eV² per electron, which leaves a product to about 1%
_SETTLED = 0.1  # eV/Å, a force that stretches no bond by 0.003 Å
_TOLERANCE = 0.03  # of a band's area
_ASYMMETRIC = 0.4  # the share of a force that may break the symmetry
_STRETCHED = 0.12  # Å; a double bond that grows by more has become a single one
# Modes under the first energy are twists and bends of the whole molecule.  They are not
# harmonic over the way that a relaxation by the second energy takes.  Both are in eV.
_SOFT, _TWISTED = 0.03, 0.15


def _settings(job: Job) -> Arguments:
    """For the Hessian.  A cell keeps its own, as do atoms that have no dzp."""
    given = {**job.arguments, 'smooth': True,
             'solvent': job.solvent and replace(job.solvent, vertical=False)}
    if job.atoms.pbc.any() or 'setups' in given:
        return given
    settings = {**coarse_settings(given, _RESIDUAL), 'txt': given['txt']}
    try:
        for symbol in job.basis_names:
            from_name('dzp', symbol, None)
    except InputError:
        settings['basis'] = given['basis']
    return settings


def _before_products(atoms: Atoms, state: SpectrumState, partners: object,
                     pull: StatePull | None) -> str | None:
    """Why the model does not apply to a state, as far as its force shows that."""
    if (state.oscillator_strength or 0.0) < WEAK:
        return FORBIDDEN
    if pull is None:
        return 'has no converged pair'
    P_xx, F_x = symmetric_part(atoms), pull.leading_av.ravel()
    is_broken = P_xx.any() and (np.linalg.norm(F_x - P_xx @ F_x)
                                > _ASYMMETRIC * np.linalg.norm(F_x))
    return LOST_SYMMETRY if partners or is_broken else None


def _after_products(curvature: Curvature, k: int) -> str | None:
    """The same, from where the model puts the state's minimum."""
    atoms, (energy_m, S_m) = curvature.atoms, curvature.modes.oscillators(k)
    if S_m @ (energy_m * (energy_m < _SOFT)) > _TWISTED:
        return 'twists or bends far'
    way_av = (curvature.modes.way(k) / curvature.root_x).reshape(-1, 3)
    bonded = bonds(atoms)
    d_xv = bonded.vectors(atoms.positions)
    stretch_x = abs((d_xv * (way_av[bonded.b_x] - way_av[bonded.a_x])).sum(1)
                    / np.linalg.norm(d_xv, axis=1))
    if stretch_x.max(initial=0.0) > _STRETCHED:
        x = int(np.argmax(stretch_x > 0.99 * stretch_x.max()))
        return f'changes {label(atoms, bonded.a_x[x], bonded.b_x[x])} far'
    return None


def _near_own_minimum(surface: StateSurface, atoms: Atoms) -> Sample:
    """One step towards it.  The bonds of a better basis are shorter, and would make the
    stretches 4% too stiff."""
    sample = surface.step(atoms.positions)
    if longest(gradient_x := -surface.free_forces(sample).ravel()) < _SETTLED:
        return sample
    walk = Walk(atoms, model_hessian(atoms), SHORT_STRIDE)
    walk.learn(atoms.positions, sample['energy'], gradient_x)
    proposed_av = walk.proposal(surface.moves(atoms))
    return surface.step(surface.constraints.enforced(proposed_av))


def _probed(job: Job, pulls: list[StatePull], broadening: Broadening) -> Curvature:
    """The ground state's Hessian, as far as the bands of these states need it."""
    atoms = job.atoms if job.atoms.pbc.any() else boxed(
        job.atoms, least_vacuum(job.atoms, COARSE_MARGIN))
    job.reporter.say('Probing the vibrations of the ground state.')
    with subfolder(job, 'bands') as place, warnings.catch_warnings():
        warnings.simplefilter('ignore', UserWarning)  # the spectrum has had its own
        folder = SampleFolder(place, _settings(job), staged=False)
        folder.begin(atoms)
        surface = StateSurface(
            'ground', atoms, lambda start: converged(folder.store.calculator, start),
            folder, Reporter(enabled=False))
        curvature = Curvature(surface, _near_own_minimum(surface, atoms))
        P_xx = symmetric_part(atoms)
        F_kx = [P_xx @ pull.F_av.ravel() if P_xx.any() else pull.F_av.ravel()
                for pull in pulls]
        curvature.begin([
            Displacement(curvature.free(F_x / curvature.root_x), True,
                         broadening._replace(solvent=pull.solvent))
            for F_x, pull in zip(F_kx, pulls, strict=True)], _TOLERANCE)
        products.converge([curvature], job.reporter)
    return curvature


def _vibronic(state: SpectrumState, oscillators: Oscillators,
              displacement: Displacement) -> tuple[SpectrumState, Curve]:
    """The band's mean is the vertical energy."""
    relaxation = oscillators.relaxation + displacement.broadening.solvent
    return (updated(state, zero_zero=state.excitation_energy - relaxation,
                    huang_rhys=float(oscillators.S_m.sum())),
            displacement.band(oscillators).shifted(state.excitation_energy))


def _warn(reasons: Mapping[str, str], first: str) -> None:
    """A weak band matters only at the edge of the spectrum."""
    told = {name: reason for name, reason in reasons.items()
            if reason != FORBIDDEN or name == first}
    if told:
        warnings.warn(NoShapeWarning(
            'The displaced-oscillator model does not apply to '
            + ', '.join(f'{name} ({reason})' for name, reason in told.items())
            + '. A plain Gaussian stands in: do not trust its shape.',
            states=list(told)), stacklevel=2)


def with_bands(spectrum: Spectrum, job: Job, broadening: Broadening) -> Spectrum:
    """Of a spectrum that has its pulls.  The curve is written to a CSV file."""
    absorbing = {state.name: (state, record['partners'], pull) for state, record, pull
                 in zip(spectrum.states, spectrum.records(), spectrum.pulls,
                        strict=True)
                 if state.spin == spectrum.states[0].spin not in ('triplet', 'quartet')}
    if not absorbing:
        return replace(spectrum, pulls=())
    reasons = {name: reason for name, known in absorbing.items()
               if (reason := 'has no vibrations' if len(job.atoms) == 1
                   else _before_products(job.atoms, *known))}
    bright = {name: pull for name, (_, _, pull) in absorbing.items()
              if pull and name not in reasons}
    curvatures = [_probed(job, list(bright.values()), broadening)] if bright else []
    shapes = {}
    for k, name in enumerate(bright):
        if reason := _after_products(curvatures[0], k):
            reasons[name] = reason
        else:
            modes = curvatures[0].modes
            shapes[name] = _vibronic(absorbing[name][0], modes.oscillators(k),
                                     modes.displacements[k])
    states, curves = {state.name: state for state in spectrum.states}, []
    for name, (plain, _, _) in absorbing.items():
        state, shape = shapes.get(name) or (
            updated(plain, gaussian=reasons[name]),
            Curve.gaussian(plain.excitation_energy, PLAIN))
        # A plain Gaussian stands for all that shapes a band, this factor too.
        curve = shape.times_energy(int(name in shapes))
        states[name] = updated(state, maximum=curve.maximum)
        curves.append(curve.with_area(MOLAR * (state.oscillator_strength or 0.0)))
    products.check_settled(curvatures)
    _warn(reasons, next(iter(absorbing)))
    total = Curve.of_sum(curves, broadening.line)
    path = job.file('band', '.csv')
    on_first_rank(world, lambda: write_columns(path, {
        'wavelength_nm': NM / total.energy_x, 'energy_eV': total.energy_x,
        'molar_absorption': total.value_x}))
    count, change = products.count_of(curvatures), products.largest_change(curvatures)
    banded = replace(
        spectrum, states=list(states.values()), pulls=(), report=Report(), band=Band(
            energy=total.energy_x.tolist(), molar_absorption=total.value_x.tolist(),
            temperature=broadening.temperature, products=count, change=change))
    return replace(banded, report=Report([
        *banded.report.blocks,
        f'The bands are at {broadening.temperature:g} K, from '
        f'{products.summary(count, change)}. ' * bool(count)
        + f'The curve is in {path}.']))
