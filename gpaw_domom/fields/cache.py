"""Where compiled kernels are kept between runs.

Numba's own cache looks at the one file that defines a kernel, and so misses a
change in a helper.  Its index is also rewritten by each new signature, which
runs that start together can mix up.  Here each compiled form has a file of its
own, named by a digest of all kernels' source, the versions, the processor and
the signature.  It is written under another name and then renamed.  A cache that
cannot be read or written only costs the compilation.

Nothing is written into the package: pip would not remove it, and the folder that is
left would hide a later editable installation.
"""
import hashlib
import os
import pickle
import sys
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.codegen import CPUCodegen
from numba.core.runtime import rtsys

_UNUSED = 30 * 24 * 3600  # s, after which another installation's kernel is stale
_ABANDONED = 3600  # s, after which no run is still writing a draft
#: Marks the files of this installation, since several may share the folder.
_INSTALLATION = hashlib.sha256(os.fsencode(__file__)).hexdigest()[:8]


def folder() -> Path:
    """Within the folder that Numba's variable names, or else the user's cache."""
    return Path(os.environ.get('NUMBA_CACHE_DIR') or os.environ.get('XDG_CACHE_HOME')
                or os.path.expanduser('~/.cache'), 'gpaw-domom')


@cache
def source_digest() -> str:
    """Of all that the compiled kernels depend on, but for the processor."""
    digest = hashlib.sha256(
        f'{sys.version}{numba.__version__}{np.__version__}'.encode())
    for path in sorted(Path(__file__).parent.glob('*.py')):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _is_stale(path: Path) -> bool:
    """A kernel of other source is, unless another installation has lately used it."""
    idle = time.time() - path.stat().st_mtime
    if path.suffix == '.draft':
        return idle > _ABANDONED
    if path.suffix != '.kernel' or source_digest() in path.name:
        return False
    _, marked, installation = path.stem.rpartition('@')
    return not marked or installation == _INSTALLATION or idle > _UNUSED


@cache
def _remove_stale(kernels: Path) -> None:
    """Once in a run."""
    for path in kernels.glob('*'):
        with suppress(OSError):  # another run may be first
            if _is_stale(path):
                path.unlink()


class KernelCache(NullCache):
    """Takes the place of a Numba function's cache."""

    def __init__(self, name: str):
        self.name = name

    def _stem(self, signature: object, codegen: CPUCodegen) -> str:
        key = f'{signature}{codegen.magic_tuple()}'  # with the processor's features
        return (f'{self.name}.{source_digest()}.'
                f'{hashlib.sha256(key.encode()).hexdigest()[:16]}')

    def load_overload(self, sig: object, target_context: BaseContext) -> object:
        rtsys.initialize(target_context)  # all that loading needs of a slow refresh()
        stem = self._stem(sig, target_context.codegen())
        with suppress(OSError):
            _remove_stale(folder())
            for name in os.listdir(folder()):
                if not name.startswith(stem):
                    continue
                data = (folder() / name).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    with suppress(OSError):  # the cache may be read-only
                        os.utime(folder() / name)
                    return compiler.CompileResult._rebuild(  # noqa: SLF001
                        target_context, *pickle.loads(data[32:]))
        return None

    def save_overload(self, sig: object, cres: compiler.CompileResult) -> None:
        data = serialize.dumps(cres._reduce())  # noqa: SLF001
        draft = folder() / f'{uuid.uuid4().hex}.draft'
        try:
            folder().mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(data).digest() + data)
            draft.replace(
                folder() / f'{self._stem(sig, cres.codegen)}@{_INSTALLATION}.kernel')
        except OSError:
            with suppress(OSError):
                draft.unlink()
