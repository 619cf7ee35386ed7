"""Where compiled kernels are kept between runs.

Numba's own cache looks at the one file that defines a kernel, and so misses a
change in a helper.  Its index is also rewritten by each new signature, which
runs that start together can mix up.  Here each compiled form has a file of its
own, named by a digest of all kernels' source, the versions, the processor and
the signature.  It is written under another name and then renamed.  A cache that
cannot be read or written only costs the compilation.
"""
import hashlib
import os
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys


def folders() -> list[Path]:
    """In the order in which they are tried."""
    if chosen := os.environ.get('NUMBA_CACHE_DIR'):
        return [Path(chosen, 'gpaw-domom')]
    home = os.environ.get('XDG_CACHE_HOME') or os.path.expanduser('~/.cache')
    return [Path(__file__).parent / '__pycache__', Path(home, 'gpaw-domom')]


@cache
def source_digest() -> str:
    digest = hashlib.sha256(
        f'{sys.version}{numba.__version__}{np.__version__}'.encode())
    for path in sorted(Path(__file__).parent.glob('*.py')):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class KernelCache(NullCache):
    """Takes the place of a Numba function's cache."""

    def __init__(self, name: str):
        self.name = name

    def _file(self, signature: object, codegen: Any) -> str:
        key = f'{signature}{codegen.magic_tuple()}'  # with the processor's features
        return (f'{self.name}.{source_digest()}.'
                f'{hashlib.sha256(key.encode()).hexdigest()[:16]}.kernel')

    def load_overload(self, sig: object, target_context: Any) -> object:
        rtsys.initialize(target_context)  # all that loading needs of a slow refresh()
        for folder in folders():
            with suppress(OSError):
                data = (folder / self._file(sig, target_context.codegen())).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    return compiler.CompileResult._rebuild(  # noqa: SLF001
                        target_context, *pickle.loads(data[32:]))
        return None

    def save_overload(self, sig: object, cres: Any) -> None:
        data = serialize.dumps(cres._reduce())  # noqa: SLF001
        for folder in folders():
            draft = folder / f'{uuid.uuid4().hex}.draft'
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(data).digest() + data)
                draft.replace(folder / self._file(sig, cres.codegen))
                return
            except OSError:
                with suppress(OSError):
                    draft.unlink()
