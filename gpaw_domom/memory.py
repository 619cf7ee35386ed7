"""How much memory this process may take."""
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

from gpaw_domom import cgroups


class Allowance:
    """The most bytes that a user lets this process take."""

    size = sys.maxsize


def held() -> int:
    """The bytes that this process has now, or else the most that it has had."""
    with suppress(OSError):
        pages = int(Path('/proc/self/statm').read_text().split()[1])
        return pages * os.sysconf('SC_PAGE_SIZE')
    return peak()


def limit() -> int:
    """In bytes: the machine's, or less in a container or a batch job."""
    return min([os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES'),
                *(size for size, in cgroups.settings(
                    'memory', ['memory.limit_in_bytes'], 'memory.max'))])


def peak() -> int:
    """The most bytes that this process has held.  Linux counts kB, and macOS bytes."""
    unit = 1 if sys.platform == 'darwin' else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def per_rank(ranks: int) -> float:
    """Where MPI does not say how many ranks share this machine, all may."""
    if Allowance.size < sys.maxsize:
        return min(Allowance.size, limit())
    for name in ('OMPI_COMM_WORLD_LOCAL_SIZE', 'MPI_LOCALNRANKS'):
        if os.environ.get(name, '').isdigit():
            return limit() / max(int(os.environ[name]), 1)
    return limit() / ranks
