"""Tables and progress."""
import sys
from collections.abc import Sequence
from typing import TextIO

from gpaw_domom.calculator import Progress, world

FORMAT = 1  # of the JSON output


def say(text: str, stream: TextIO | None = None) -> None:
    if world.rank == 0:
        print(text, file=stream or sys.stdout, flush=True)


def show_progress(step: Progress) -> None:
    say(f'{step.label}: evaluation {step.niter}, {step.energy:.6f} eV, '
        f'residual {step.residual:.0e}', sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]],
                left: Sequence[int] = (0,)) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in [header, ['-' * width for width in widths], *rows]:
        say('  '.join(cell.ljust(width) if i in left else cell.rjust(width)
                      for i, (cell, width)
                      in enumerate(zip(row, widths, strict=True))).rstrip())
