"""What the scripts share: folders, resumable results and tables."""
import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import gpaw
import numpy as np
from ase import Atoms
from ase.io import read

import gpaw_domom
from gpaw_domom import GPAW, __version__
from gpaw_domom.files import replacing
from gpaw_domom.states.request import Request

FORMAT = 1
CHARGES = {'streptocyanine-c1': 1}  # the ions among the reference's geometries
TIGHT = {'eigenstates': 1e-10}
REFERENCE = Path(os.environ.get(
    'DOMOM_REFERENCE', Path(__file__).parents[2] / 'shared' / 'reference'))


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument('--results', type=Path, default=Path('results'),
                        help='folder for results; what it holds of this code is not '
                        'redone')
    result.add_argument('--reference', type=Path, default=REFERENCE,
                        help='folder of reference geometries, basis and results')
    return result


def reference_atoms(folder: Path, name: str, vacuum: float) -> Atoms:
    """Also makes the folder's basis sets known to GPAW."""
    path = folder / 'geometries' / f'{name}.xyz'
    if not path.is_file():
        raise SystemExit(f'There is no {path}. Give the folder of reference '
                         'data with --reference.')
    if str(folder / 'basis') not in gpaw.setup_paths:
        gpaw.setup_paths.insert(0, str(folder / 'basis'))
    atoms: Any = read(path)
    atoms.center(vacuum=vacuum)
    return atoms


def reference_states(folder: Path, name: str) -> list[dict[str, Any]]:
    path = folder / f'{name}.json'
    if not path.is_file():
        raise SystemExit(f'There is no {path}. Give the folder of reference '
                         'data with --reference.')
    return json.loads(path.read_text())


def attach(atoms: Atoms, **arguments: Any) -> Any:
    """A quiet calculator on these atoms, by default with PBE."""
    atoms.calc = GPAW(**{'mode': 'lcao', 'xc': 'PBE', 'txt': None, **arguments})
    return atoms.calc


def source_digest() -> str:
    """Of the package's code."""
    digest = hashlib.sha256()
    for path in sorted(Path(gpaw_domom.__file__).parent.rglob('*.py')):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


class Results:
    """One small file per result, so that a run can be stopped or shared.  Those of
    other code are in another folder, and are never used."""

    def __init__(self, folder: Path):
        self.folder = folder / source_digest()
        self.folder.mkdir(parents=True, exist_ok=True)

    def _path(self, key: Sequence[Any]) -> Path:
        name = '_'.join(map(str, key)).replace('->', '-to-').replace(' ', '')
        return self.folder / f'{name}.json'

    def find(self, key: Sequence[Any]) -> Any:
        path = self._path(key)
        return json.loads(path.read_text())['result'] if path.exists() else None

    def get(self, key: Sequence[Any], compute: Callable[[], Any]) -> Any:
        if not self._path(key).exists():
            print('computing', *key, flush=True)
            text = json.dumps({'format': FORMAT, 'version': __version__,
                               'result': compute()})
            with replacing(self._path(key)) as draft:
                draft.write_text(text)
        return self.find(key)


def run_command(words: Sequence[str], source: Path | None = None) -> dict[str, Any]:
    """gpaw-domom with --json, on one thread and in an empty folder.  The source may be
    another checkout.  Also gives the status, the progress lines, the CPU seconds and
    the text of each xyz file that it has written."""
    source = source or Path(gpaw_domom.__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        before = os.times()
        ended = subprocess.run(
            [sys.executable, '-m', 'gpaw_domom', *words, '--json'], cwd=folder,
            env={**os.environ, 'OMP_NUM_THREADS': '1',
                 'PYTHONPATH': str(source.resolve())}, capture_output=True, text=True)
        after = os.times()
        files = [path.read_text() for path in Path(folder).glob('*.xyz')]
    return {'status': ended.returncode, 'progress': ended.stderr, 'files': files,
            'seconds': sum(after[2:4]) - sum(before[2:4]),
            **(json.loads(ended.stdout) if ended.stdout else {})}


def checked_out(commit: str, folder: Path) -> Path:
    """The package as it was then, in this folder."""
    archive = subprocess.check_output(['git', 'archive', commit, 'gpaw_domom'],
                                      cwd=Path(__file__).parents[1])
    subprocess.run(['tar', '-x', '-C', folder], input=archive, check=True)
    return folder


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """In reStructuredText, as the manual takes it."""
    cells = [[f'{x:.3f}' if isinstance(x, float) else str(x) for x in row]
             for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rule = ['=' * width for width in widths]
    print()
    for row in [rule, cells[0], rule, *cells[1:], rule]:
        print('  '.join(map(str.ljust, row, widths)).rstrip())
    print(flush=True)


def promoted(ground_sn: np.ndarray, excitation: str, spin: str = 'mixed') -> np.ndarray:
    """The occupations of a determinant, for programs that take numbers."""
    return Request.checked(excitation, spin).determinants(ground_sn)[0]
