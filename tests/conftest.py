import os

os.environ.setdefault('OMP_NUM_THREADS', '1')

import pytest
from support import attach, boxed


@pytest.fixture(scope='session')
def water():
    """A converged ground state.  Tests must leave it where it is."""
    atoms = boxed('H2O')
    calc = attach(atoms, convergence={'eigenstates': 1e-10})
    atoms.get_potential_energy()
    return calc


@pytest.fixture(scope='session')
def water_singlet(water):
    return water.excite('homo->lumo', 'singlet')


@pytest.fixture(scope='session')
def water_sic():
    atoms = boxed('H2O')
    calc = attach(atoms, sic=1.0)
    atoms.get_potential_energy()
    return calc


@pytest.fixture(scope='session', autouse=True)
def own_core_cache(tmp_path_factory):
    """A constant that other code has left in the user's cache must not count."""
    folder = tmp_path_factory.mktemp('core')
    with pytest.MonkeyPatch.context() as patch:
        for module in ('calculator.corehole', 'procedures.calibration'):
            patch.setattr(f'gpaw_domom.{module}.core_cache', lambda: folder)
        yield


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
