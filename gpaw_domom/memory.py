"""How much memory this process may take."""
import os
from pathlib import Path

_CGROUPS = Path('/sys/fs/cgroup')
_OWN = Path('/proc/self/cgroup')


def _cgroup_limits() -> list[int]:
    """Of this process's control groups and their parents, in either version."""
    try:
        lines = _OWN.read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controllers, own in (line.split(':', 2) for line in lines):
        if controllers and 'memory' not in controllers.split(','):
            continue
        root, name = ((_CGROUPS / 'memory', 'memory.limit_in_bytes') if controllers
                      else (_CGROUPS, 'memory.max'))
        group = Path(own.lstrip('/'))
        for folder in [group, *group.parents]:
            try:
                limits.append(int((root / folder / name).read_text()))
            except (OSError, ValueError):  # no such file, or 'max'
                continue
    return limits


def limit() -> int:
    """In bytes: the machine's, or less in a container or a batch job."""
    return min([os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES'),
                *_cgroup_limits()])


def per_rank(ranks: int) -> float:
    """Where MPI does not say how many ranks share this machine, all may."""
    for name in ('OMPI_COMM_WORLD_LOCAL_SIZE', 'MPI_LOCALNRANKS'):
        if os.environ.get(name, '').isdigit():
            return limit() / max(int(os.environ[name]), 1)
    return limit() / ranks
