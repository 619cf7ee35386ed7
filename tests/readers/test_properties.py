"""Seeded properties of our own parsers, over structures and over damage."""
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.units import Bohr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpaw_domom import InputError
from gpaw_domom.readers.structures import read_frames

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=40,
                  suppress_health_check=[HealthCheck.function_scoped_fixture])


@st.composite
def structures(draw):
    """A zigzag chain, of which no three atoms lie on a line."""
    symbols = draw(st.lists(st.sampled_from(['H', 'N', 'O', 'Cl', 'Fe', 'Pt']),
                            min_size=1, max_size=6))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    chain = [(1.1 * a, 0.9 * (a % 2), 0) for a in range(len(symbols))]
    return Atoms(symbols,
                 (chain + rng.uniform(-0.15, 0.15, (len(symbols), 3))).round(3),
                 info={'charge': draw(st.integers(-2, 2))})


def rows(atoms, form='{s} {x} {y} {z}', unit=1.0):
    return ''.join(form.format(i=i, s=atom.symbol, x=atom.x / unit, y=atom.y / unit,
                               z=atom.z / unit) + '\n'
                   for i, atom in enumerate(atoms, 1))


def z_matrix(atoms):
    lines, values = [], []
    measures = (atoms.get_distance, atoms.get_angle, atoms.get_dihedral)
    for a, symbol in enumerate(atoms.symbols):
        lines.append(symbol)
        for depth, measure in enumerate(measures[:a], 1):
            lines[-1] += f' {a + 1 - depth} v{a}{depth}'
            values.append(f'v{a}{depth} = {measure(*range(a, a - depth - 1, -1)):.8f}')
    return '\n'.join([*lines, '', *values, ''])


def forms(atoms):
    count, charge = len(atoms), atoms.info['charge']
    first_has = [charge, *[0] * (count - 1)]
    return {
        'a.xyz': f'{count}\ncharge={charge}\n{rows(atoms)}',
        'a.extxyz': f'{count}\nProperties=species:S:1:pos:R:3 charge={charge}\n'
                    + rows(atoms, '{s}{i}\t{x}\t{y}\t{z}'),
        'a.gjf': f'# pbe\n\nt\n\n{charge} 1\n{rows(atoms)}\n',
        'b.gjf': f'#p units=bohr\n\nt\n\n{charge},1\n'
                 + rows(atoms, '{s},0,{x},{y},{z}', Bohr),
        'z.gjf': f'# pbe\n\nt\n\n{charge} 1\n{z_matrix(atoms)}\n',
        'a.inp': f'! PBE\n* xyz {charge} 1\n{rows(atoms)}*\n',
        'a.in': f'$molecule\n{charge} 1\n{rows(atoms)}$end\n',
        'z.in': f'$molecule\n{charge} 1\n{z_matrix(atoms)}$end\n',
        'coord': f'$coord\n{rows(atoms, "{x} {y} {z} {s}", Bohr)}'
                 f'$eht charge={charge}\n$end\n',
        'a.mol2': f'@<TRIPOS>MOLECULE\nt\n{count} 0\n@<TRIPOS>ATOM\n'
                  + rows(atoms, '{i} A{i} {x} {y} {z} {s}.3')
                  + f'@<TRIPOS>UNITY_ATOM_ATTR\n1 1\ncharge {charge}\n',
        'a.mol': '\n\n\n  0  0  0     0  0            999 V3000\nM  V30 BEGIN ATOM\n'
                 + rows(atoms, 'M  V30 {i} {s} {x} {y} {z} 0 VAL=1 CHG=%d')
                 % tuple(first_has) + 'M  V30 END ATOM\nM  END\n',
        'a.pdb': rows(atoms,
                      'HETATM{i:5} {s:>2}   UNK A   1    {x:8.3f}{y:8.3f}{z:8.3f}'
                      '  1.00  0.00          {s:>2}%s') % tuple(
                          f'{abs(q)}{"+-"[q < 0]}' for q in first_has) + 'END\n'}


NAMES = list(forms(Atoms('H', info={'charge': 0})))


def read(name, text):
    Path(name).write_text(text, 'utf-8')
    with warnings.catch_warnings():
        warnings.simplefilter('ignore')
        return read_frames(name)


@pytest.mark.parametrize('name', NAMES)
@SEEDED
@given(atoms=structures())
def test_a_structure_reads_back_the_same(name, atoms):
    (back, stated), = read(name, forms(atoms)[name])
    assert list(back.symbols) == list(atoms.symbols)
    assert stated.charge == atoms.info['charge']
    assert back.get_all_distances() == pytest.approx(atoms.get_all_distances(),
                                                     abs=1e-6)
    if len(atoms) > 3:  # and is no mirror image
        assert np.linalg.det(np.diff(back.positions[:4], axis=0)) == pytest.approx(
            np.linalg.det(np.diff(atoms.positions[:4], axis=0)), abs=1e-5)


PIECES = st.sampled_from(['', ' ', '\n', '\n\n', '-', '0', '9', '-1', '1e999', 'nan',
                          '.', ',', '*', '$', '(', '=', 'X', 'D', '²', '٣', 'end',
                          '9' * 30, 'TV 1 0 0\n', '$periodic 3\n'])


@pytest.mark.parametrize('name', NAMES)
@settings(SEEDED, max_examples=150)
@given(atoms=structures(), edits=st.lists(
    st.tuples(st.integers(0, 9999), st.sampled_from([0, 1, 3, 20, 999]), PIECES),
    min_size=1, max_size=3))
def test_damage_gives_an_input_error_or_a_sound_structure(name, atoms, edits):
    text = forms(atoms)[name]
    for place, length, piece in edits:
        start = place % (len(text) + 1)
        text = text[:start] + piece + text[start + length:]
    with suppress(InputError):
        for back, _ in read(name, text):
            assert np.isfinite(back.positions).all() and back.numbers.all()
