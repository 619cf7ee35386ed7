"""How many cores a run may use.  OMP_NUM_THREADS holds the number that it does use."""
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager

from gpaw_domom import cgroups

_VARIABLE = 'OMP_NUM_THREADS'
_MPI_SIZES = 'OMPI_COMM_WORLD_SIZE', 'PMI_SIZE', 'SLURM_STEP_NUM_TASKS'


def thread_count() -> int:
    """The value of OMP_NUM_THREADS, or one."""
    value = os.environ.get(_VARIABLE, '1').split(',')[0]
    return max(int(value), 1) if value.isdigit() else 1


def available() -> int:
    """Those that this process may run on, within a container's or a job's share."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity')
              else os.cpu_count() or 1]
    counts += [math.ceil(quota / period) for quota, period in cgroups.settings(
        'cpu', ['cpu.cfs_quota_us', 'cpu.cfs_period_us'], 'cpu.max')]
    if (share := os.environ.get('SLURM_CPUS_PER_TASK', '')).isdecimal():
        counts.append(max(int(share), 1))
    return min(counts)


def for_command(given: int | None) -> int:
    """All that are available, unless an option, the variable or MPI shares them out."""
    if given is not None:
        return min(given, available())
    if _VARIABLE in os.environ:
        return thread_count()
    return 1 if any(os.environ.get(name, '1') != '1'
                    for name in _MPI_SIZES) else available()


@contextmanager
def using(count: int) -> Iterator[None]:
    """So many threads for our kernels, and for libraries that are loaded meanwhile."""
    before, os.environ[_VARIABLE] = os.environ.get(_VARIABLE), str(count)
    try:
        yield
    finally:
        if before is None:
            del os.environ[_VARIABLE]
        else:
            os.environ[_VARIABLE] = before
