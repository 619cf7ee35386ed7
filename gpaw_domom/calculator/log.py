"""The parts of the log that are not a line per iteration."""
import io
from pathlib import Path

import numpy as np

from gpaw_domom.adapter.host import Logger, world
from gpaw_domom.files import check_writable
from gpaw_domom.functionals.system import System
from gpaw_domom.states.solution import Solution
from gpaw_domom.states.summary import State


class _SharedLog(io.TextIOWrapper):
    """A file that several calculators write to in turn.  It is closed with the last."""

    def __del__(self) -> None:
        self.close()


def one_log(txt: object) -> object:
    """A value of txt for all calculators of a run.  Each would open a name anew, and so
    erase what the others have written."""
    if not isinstance(txt, str | Path) or txt == '-':
        return None if world.rank else txt
    check_writable(txt)
    return None if world.rank else _SharedLog(io.FileIO(txt, 'w'), 'utf-8',
                                              line_buffering=True)


def write_system(system: System) -> None:
    """The atoms, the datasets and the sizes."""
    system.builder.write_atoms()
    b, comms = system.builder, system.builder.communicators
    b.log(b.setups)
    dropped = max(i.dropped for i in system.geometry.integrals_k)
    b.log.dict({
        'Valence electrons': f'{b.nelectrons:g}',
        'Basis functions': f'{b.setups.nao}' + bool(dropped) * (
            f' ({dropped} nearly dependent combinations left out)'),
        'Grid points': ' x '.join(map(str, b.grid.size_c)),
        'k-points': len(b.ibz),
        'Functional': system.settings.functional,
        'Ranks': f'{comms["k"].size} over spin and k-points, '
                 f'{comms["d"].size} over domains'})


def write_summary(solution: Solution, state: State, log: Logger) -> None:
    """The state's figures, and the time of each task."""
    if not solution.point.unitary_invariant:
        log.table('Occupied orbitals',
                  ['spin', 'canonical energy', 'optimal orbital\'s correction'],
                  [[spin, f'{eps:.4f}', f'{e:.4f}']
                   for spin, eps_n, e_n in zip('ab', state.orbital_energies,
                                               state.sic_corrections, strict=True)
                   for eps, e in zip(eps_n, e_n, strict=True)], comment='eV')
    summary = {'State': solution.request.label(),
               'Energy': f'{state.energy:.6f} eV'}
    if solution.request.excited:
        summary['Excitation energy'] = (
            'not computed at this geometry until it is asked for'
            if solution.ground.known is None
            else f'{state.excitation_energy:.6f} eV')
        summary['Overlap with the guess'] = f'{state.overlap:.4f}'
    summary['<S^2>'] = f'{np.round(state.s2, 4) + 0:.4f}'
    summary['Evaluations'] = str(state.evaluations)
    summary['Model calls'] = str(state.model_calls)
    summary['Time'] = f'{state.seconds:.2f} s'
    with log.indent('\nDO-MOM summary:'):
        log.dict(summary)
    clock = solution.system.geometry.clock
    log.table('\nTime so far', ['task', 'calls', 'seconds'],
              [[task, str(clock.calls[task]), f'{seconds:.2f}']
               for task, seconds in clock.seconds.items()])
    log(flush=True)
