"""Counting, logging and judging the evaluations of one determinant."""
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from ase.units import Ha

from gpaw_domom.adapter.criteria import Criteria
from gpaw_domom.adapter.host import KohnShamConvergenceError, Logger
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.errors import Advice, Argument, InputError, Notice, Part, near_matches
from gpaw_domom.functionals.clouds import Sites
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.canonical import canonical
from gpaw_domom.optimize.overlap import determinant_overlap
from gpaw_domom.optimize.search import Widening
from gpaw_domom.orbitals import Functional, Orbitals, Point
from gpaw_domom.states.forces import forces

Hooks = dict[str, Callable[..., object]]
MAXITER = 333
TOLERANCE = 4e-8  # eV² per valence electron, as in stock GPAW
_CRITERIA = ['eigenstates', 'energy', 'density', 'eigenvalues', 'forces',
             'minimum iterations']


class ConvergenceError(Notice, KohnShamConvergenceError):
    """A state did not converge."""

    @property
    def cause(self) -> str:
        """Its message up to the advice."""
        parts = takewhile(lambda part: not isinstance(part, Advice), self.parts)
        return ''.join(map(str, parts)).strip()


class Iteration(NamedTuple):
    """One full evaluation."""

    energy: float  # eV
    residual: float  # eV² per valence electron
    gradient: float  # root mean square, eV
    overlap: float  # with the initial guess
    stage: str


class Progress(NamedTuple):
    """What the hook 'scf_step' is given."""

    niter: int
    label: str
    energy: float
    residual: float
    gradient: float
    overlap: float
    stage: str


@dataclass(frozen=True)
class Rules:
    """When a search ends, and who hears of its progress."""

    tolerance: float
    further: dict[str, object]
    maxiter: int
    log: Logger
    hooks: Hooks

    @classmethod
    def from_arguments(cls, arguments: Arguments, log: Logger,
                       hooks: Hooks) -> 'Rules':
        further = dict(arguments.get('convergence', {}))
        further.pop('bands', None)  # all of them are converged
        for name in further.keys() - set(_CRITERIA):
            raise InputError(
                f'DOMOM has no convergence criterion {name!r}.'
                f'{near_matches(name, _CRITERIA)} It has '
                + ', '.join(map(repr, _CRITERIA)) + '.')
        tolerance = further.pop('eigenstates', TOLERANCE)
        tolerance = (tolerance['tol'] if isinstance(tolerance, dict)
                     else getattr(tolerance, 'tol', tolerance))
        if not isinstance(tolerance, int | float) or not tolerance > 0:
            raise InputError(f"convergence={{'eigenstates': {tolerance!r}}} "
                             'cannot be met. Give a positive number.')
        return cls(tolerance, further, arguments.get('maxiter', MAXITER), log, hooks)


class FullFunctional:
    """The full functional as the searches see it."""

    def __init__(self, system: System, rules: Rules, label: str,
                 guess: Orbitals | None = None):
        self.system, self.rules = system, rules
        self.unitary_invariant = system.traits.unitary_invariant
        self.label, self.guess = label, guess
        self.tolerance = rules.tolerance / Ha**2
        self.stage = 'direct'
        self.stand_in: Functional | None = None  # for a search that needs fewer digits
        self.history: list[Iteration] = []
        self.criteria = Criteria(rules.further, system.geometry.comm)
        self.judged: tuple[Point, bool] | None = None

    @property
    def sites(self) -> Sites | None:
        return self.system.sites

    @property
    def widening(self) -> Widening | None:
        return self.system.widening

    def note(self, text: str) -> None:
        self.rules.log(text, flush=True)

    def __call__(self, orbitals: Orbitals) -> Point:
        """Only a guided search is not misled if a term changes its precision."""
        if self.stand_in is not None:
            return self._evaluate(orbitals, self.stand_in)
        return self._evaluate(orbitals, partial(
            self.system.as_well_as_needed, tolerance=self.tolerance
            ) if self.stage == 'guided' else self.system.functional)

    def uncorrected(self, orbitals: Orbitals) -> Point:
        """For a start: Kohn-Sham's energy, without further terms."""
        return self._evaluate(orbitals, partial(self.system.kohn_sham, rough=True))

    def _evaluate(self, orbitals: Orbitals, functional: Functional) -> Point:
        if len(self.history) >= self.rules.maxiter:
            raise self._failure('in ', Argument('maxiter', self.rules.maxiter),
                                ' evaluations')
        point = functional(orbitals)
        if not np.isfinite(point.energy + point.residual):
            raise self._failure('since its energy is no longer finite')
        step = Iteration(
            point.energy * Ha, point.residual * Ha**2, point.gradient_rms * Ha,
            np.nan if self.guess is None
            else determinant_overlap(self.guess, orbitals), self.stage)
        if not self.history:
            self.note('|iter     |     time |         energy |  eigst | overlap '
                      '| stage   |\n|---------|----------|----------------|'
                      '--------|---------|---------|')
        self.history.append(step)
        overlap = '' if self.guess is None else f'{step.overlap:.4f}'
        self.note(f'|iter:{len(self.history):4}| {time.strftime("%H:%M:%S")} '
                  f'| {step.energy:14.6f} '
                  f'| {np.log10(max(step.residual, 1e-99)):+6.2f} '
                  f'| {overlap:>7} | {step.stage:7} |')
        if 'scf_step' in self.rules.hooks:
            self.rules.hooks['scf_step'](Progress(len(self.history), self.label, *step))
        return point

    def _failure(self, *when: Part) -> ConvergenceError:
        least = min((step.residual for step in self.history), default=np.nan)
        return ConvergenceError(
            f'{self.label} did not converge ', *when, '. The lowest residual was '
            f'{least:.1e} eV² per electron, for a tolerance of '
            f'{self.rules.tolerance:g}. ', Advice.MORE_EVALUATIONS, '.')

    def converged(self, point: Point) -> bool:
        if self.judged is None or self.judged[0] is not point:
            self.judged = point, self._further_criteria_met(point)
        return point.residual < self.tolerance and self.judged[1]

    def _further_criteria_met(self, point: Point) -> bool:
        if not self.rules.further:
            return True
        fields = self.system.kohn_sham.fields
        density = fields(point).density
        density_error = eig_error = np.inf
        if self.judged is not None:
            before = self.judged[0]
            change = density.nt_sR.new(
                abs(density.nt_sR.data - fields(before).density.nt_sR.data))
            density_error = change.integrate().sum()
            (blocks, new_un), (_, old_un) = canonical(point), canonical(before)
            eig_error = max((b.f_n * abs(new_n - old_n)).max() for b, new_n, old_n
                            in zip(blocks, new_un, old_un, strict=True))
        return self.criteria.met(len(self.history), point.energy, density_error,
                                 eig_error, density.nvalence,
                                 lambda: forces(self.system, point, point.residual))
