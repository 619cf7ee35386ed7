"""How much memory this process may take."""
import os
import resource
import sys

from gpaw_domom import cgroups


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
    for name in ('OMPI_COMM_WORLD_LOCAL_SIZE', 'MPI_LOCALNRANKS'):
        if os.environ.get(name, '').isdigit():
            return limit() / max(int(os.environ[name]), 1)
    return limit() / ranks
