"""Measured spectra, as instruments and spreadsheets save them."""
from pathlib import Path

import numpy as np
import pytest

from gpaw_domom import InputError
from gpaw_domom.errors import InputWarning
from gpaw_domom.readers.measured import read_measured

NM = np.array([310.0, 320.5, 330.0, 340.0, 350.0, 360.0])
HEIGHT = np.array([120.0, 950.5, 4300.0, 12000.0, 2500.25, 30.0])
EV = 1239.842 / NM


def table(x_x, row='{},{}', head='', y_x=HEIGHT):
    return head + '\n'.join(row.format(x, y, i)
                            for i, (x, y) in enumerate(zip(x_x, y_x, strict=True)))


def german(text):
    return text.translate(str.maketrans('.,', ',.'))


FILES = {
    'bare': table(NM),
    'falling': table(NM[::-1], y_x=HEIGHT[::-1]),
    'blanks': table(NM, '  {:8.2f}   {:.6e}', '# wavelength   absorbance\n'),
    'eV': table(EV, '{}\t{}'),
    'wavenumbers': table(1e7 / NM, '"{:,.2f}","{:,}"'),
    'named meV': table(1000 * EV, head='Energy (meV),PL\n'),
    'named cm-1': table(1e7 / NM, head='ν / cm-1,A\n'),
    'molar': table(NM, '{1},{0}', 'ε (M-1 cm-1),λ (nm)\n'),
    'german': german(table(NM, '{};{:,}', 'Wellenlänge;Abs\n')),
    'german blanks': german(table(NM, '{} {}')),
    'excel': table(NM, '{};{}', 'sep=;\nnm;A\n'),
    'cary': table(NM, '{},{},', 'Sample 1,,\nWavelength (nm),Abs,\n')
    + '\n\nSample 1\nCollection Time: 1/2/2020 3:04\nStart (nm),800\n',
    'jasco': table(NM, '{}\t{}',
                   'TITLE\tdye\nXUNITS\tNANOMETERS\nFIRSTX\t310\nXYDATA\n'),
    'pandas': table(NM, '{2},{0},{1}', ',nm,A\n'),
    'ours': table(NM, '{0},{1},1,"0.4.0"', '"wavelength_nm","A","format","version"\n')}


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-16'])
@pytest.mark.parametrize('name', FILES)
def test_each_form_gives_the_same_curve(name, encoding):
    Path('m.csv').write_text(FILES[name], encoding, newline='\r\n')
    energy_x, value_x = read_measured('m.csv').curve
    assert energy_x == pytest.approx(EV[::-1], rel=1e-5)
    assert value_x == pytest.approx(HEIGHT[::-1])


def test_one_of_several_columns_is_chosen_by_name_or_number():
    Path('m.csv').write_text(table(NM, '{0},{1},-{1}', 'nm,first,second\n'))
    with pytest.raises(InputError,
                       match='first, second. Choose one, as in m.csv@first'):
        read_measured('m.csv')
    for name in ('m.csv@First', 'm.csv@2'):
        assert read_measured(name).value_x == pytest.approx(HEIGHT)
    with pytest.raises(InputError, match='must be positive'):
        read_measured('m.csv@second')


def test_a_guessed_unit_gives_way_with_a_warning():
    Path('m.csv').write_text(table(500 * EV))
    with pytest.warns(InputWarning, match='taken to be in meV'):
        assert read_measured('m.csv').beside(1.5, 2.2).unit == 'meV'
    Path('m.csv').write_text(table(NM, head='nm,A\n'))
    with pytest.warns(InputWarning, match='not in the plot'):
        assert read_measured('m.csv').beside(1.5, 2.2).unit == 'nm'


@pytest.mark.parametrize('content, message', [
    (b'', 'no two columns'), (b'1\n2\n3\n4\n5\n6\n', 'no two columns'),
    (b'PK\3\4abc', 'Save it as CSV'),
    (table(1e5 * NM).encode(), 'no optical spectrum')])
def test_what_is_no_spectrum_is_refused(content, message):
    Path('m.csv').write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_measured('m.csv')
