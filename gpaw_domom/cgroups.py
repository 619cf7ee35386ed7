"""The limits that a container or a batch job sets, through Linux's control groups."""
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT = Path('/sys/fs/cgroup')
_OWN = Path('/proc/self/cgroup')


def settings(controller: str, first: list[str], second: str) -> Iterator[list[int]]:
    """The numbers in these files of version 1, or in this one of version 2, for this
    process's groups and all their parents.  A group with no limit gives none."""
    try:
        lines = _OWN.read_text().splitlines()
    except OSError:
        return
    for _, controllers, own in (line.split(':', 2) for line in lines):
        if controllers and controller not in controllers.split(','):
            continue
        root, names = (_ROOT / controller, first) if controllers else (_ROOT, [second])
        group = Path(own.lstrip('/'))
        for folder in [group, *group.parents]:
            with suppress(OSError, ValueError):  # no such file, or it says 'max'
                numbers = [int(word) for name in names
                           for word in (root / folder / name).read_text().split()]
                if numbers and min(numbers) > 0:
                    yield numbers
