"""One call in a new interpreter, within limits of time and memory.

So a crash ends that call alone, and the caller may be a thread, a worker of any
executor, or an MPI rank.
"""
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

from gpaw_domom import memory
from gpaw_domom.errors import Option, WorkerError

T = TypeVar('T')
_OVER_MEMORY = 77  # the exit status of a call that has passed its limit
_PAUSE = 0.1  # s, between two looks at the memory
#: They would make the new interpreter join the caller's MPI job.
_MPI_VARIABLES = ('OMPI_', 'PMIX_', 'PMI_', 'GPAW_MPI', 'SLURM_STEP', 'MPI_LOCAL')
_START = ('import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); '
          'from gpaw_domom.running.alone import serve; serve()')


class Limits(NamedTuple):
    """Of one call; None is no limit."""

    seconds: float | None = None
    gigabytes: float | None = None


class LimitError(WorkerError):
    """A call has passed one of its limits."""

    limit: str  # 'time' or 'memory'


def call_alone(limits: Limits, function: Callable[..., T], *arguments: object) -> T:
    """On one thread, and in an empty working folder that is removed after it."""
    variables = {name: value for name, value in os.environ.items()
                 if not name.startswith(_MPI_VARIABLES)}
    variables.update(OMP_NUM_THREADS='1', OPENBLAS_NUM_THREADS='1', MKL_NUM_THREADS='1')
    with tempfile.TemporaryDirectory(prefix='gpaw-domom-') as folder:
        log = Path(folder, '.log')
        with log.open('wb') as stream, subprocess.Popen(
                [sys.executable, '-c', _START], stdin=subprocess.PIPE, stdout=stream,
                stderr=stream, cwd=folder, env=variables, bufsize=0) as child:
            try:
                for part in (list(map(os.path.abspath, sys.path)), limits,
                             (function, arguments)):
                    pickle.dump(part, child.stdin)  # type: ignore[arg-type]
                status = child.wait(limits.seconds)
            except BrokenPipeError:
                status = child.wait()
            except subprocess.TimeoutExpired:
                raise LimitError(f'It has passed the time limit of {limits.seconds:g} '
                                 's. Raise ', Option('time_limit'), '.',
                                 limit='time') from None
            finally:
                child.kill()
        if status == _OVER_MEMORY:
            raise LimitError(f'It has passed the memory limit of {limits.gigabytes:g} '
                             'GB. Raise ', Option('memory_limit'), '.', limit='memory')
        if status:
            last = log.read_text(errors='replace').strip().rpartition('\n')[2]
            how = (f'by the signal {signal.Signals(-status).name}, perhaps for lack of '
                   'memory' if status < 0 else f'with {last!r}')
            raise WorkerError(f'Its process has ended {how}. Run it again.')
        return cast(T, pickle.loads(Path(folder, '.result').read_bytes()))


def _end_with_caller(folder: Path) -> None:
    """Its end of the pipe closes however it ends, and it then leaves our folder."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def _watch_memory(most: float) -> None:
    while memory.held() < most:
        time.sleep(_PAUSE)
    os._exit(_OVER_MEMORY)


def serve() -> None:
    """The new interpreter's side."""
    limits: Limits = pickle.load(sys.stdin.buffer)
    function, arguments = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_caller, args=[Path.cwd()], daemon=True).start()
    if limits.gigabytes is not None:
        memory.Allowance.size = int(1e9 * limits.gigabytes)
        threading.Thread(target=_watch_memory, args=[memory.Allowance.size],
                         daemon=True).start()
    Path('.result').write_bytes(pickle.dumps(function(*arguments)))
    os._exit(0)
