"""The tables of a spectrum, and of what spin-orbit coupling adds to it."""
from collections.abc import Callable, Iterator, Sequence

from gpaw_domom.geometries.oscillators import NM
from gpaw_domom.reports import Record, Table, leading, table_of_states, with_unit
from gpaw_domom.spectrum.levels import SpectrumState, SpinOrbit, partners_of
from gpaw_domom.spectrum.thresholds import SETTINGS

_COLUMNS = ['name', 'excitation_energy', 'wavelength', 'oscillator_strength',
            'lifetime', 'symmetry', 'kind', 'pairs', 'note']
_SHOWN = 0.05  # the least weight of a state in a level's make-up


def _note(state: SpectrumState, partners: Sequence[str]) -> str:
    return '; '.join(filter(None, [('= ' + ', '.join(partners)) * bool(partners),
                                   'impure spin' * state.impure_spin]))


def of_states(states: Sequence[SpectrumState],
              records: Sequence[Record]) -> Table | str:
    return table_of_states([
        {**record, 'pairs': leading(state.pairs, SETTINGS.telling),
         'lifetime': state.lifetime and with_unit(state.lifetime),
         'note': _note(state, partners_of(record, records))}
        for state, record in zip(states, records, strict=True)], _COLUMNS)


def of_ground_term(degeneracy: int) -> str:
    """Nothing, if it has one member."""
    return (f'The ground term has {degeneracy} degenerate members. The others are not '
            'listed as excited states.') * (degeneracy > 1)


def of_bands(states: Sequence[SpectrumState]) -> Table:
    """A row for each state that has one."""
    return Table(['band', 'maximum/eV', 'nm', '0-0/eV', 'nm', 'S', 'shape'], [
        [state.name, f'{state.maximum:.3f}', f'{NM / state.maximum:.0f}', *(
            [f'{state.zero_zero:.3f}', f'{NM / state.zero_zero:.0f}',
             f'{state.huang_rhys:.2f}', 'vibronic'] if state.zero_zero
            else ['-', '-', '-', f'Gaussian: {state.gaussian}'])]
        for state in states if state.maximum], left=(0, 6))


def of_spin_orbit(states: Sequence[SpectrumState],
                  coupling: Callable[[str, str], float],
                  mixed: SpinOrbit) -> Iterator[Table | str]:
    """The couplings, the mixed levels, and the phosphorescence."""
    if triplets := [state for state in states if state.spin == 'triplet']:
        yield Table(['spin-orbit coupling/cm⁻¹', *(state.name for state in triplets)], [
            [name, *(f'{coupling(name, one.name):.2f}' for one in triplets)]
            for name in ['S0', *(state.name for state in states)]])
    if mixed.levels:
        yield Table(['level', 'energy/eV', 'nm', 'f', 'lifetime', 'made of'], [
            [str(number), f'{level.excitation_energy:.4f}',
             f'{NM / level.excitation_energy:.0f}', f'{level.oscillator_strength:.1e}',
             with_unit(level.lifetime), leading(level.states, _SHOWN)]
            for number, level in enumerate(mixed.levels, 1)], left=(0, 5))
    if triplets:
        yield ("Each triplet's zero-field splitting, and its radiative lifetime as it "
               'borrows from more states:')
        yield Table(
            ['triplet', 'splitting/cm⁻¹', *(f'to {upto}' if upto[0].isdigit() else upto
                                            for upto in mixed.convergence['T1'])],
            [[state.name, f'{state.zero_field_splitting:.2f}',
              *map(with_unit, mixed.convergence[state.name].values())]
             for state in triplets])
