"""A disk cache for compiled kernels, in place of Numba's `cache=True`.

Numba's own cache misses a changed callee in another file, fails at import where no folder is
writable, ignores a filled but read-only folder, and shares an index file between processes. Here
one entry is one file, named after everything it depends on and written atomically.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache

_KERNELS = Path(__file__).parent
_KERNEL_IMPORT = re.compile(rb"^from padmm\._kernels\.(\w+) import", re.MULTILINE)


def folders() -> list[Path]:
    """Where entries are looked for, in order. New ones go to the first that is writable."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "padmm"]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_KERNELS / "__pycache__", Path(user_cache) / "padmm"]


@functools.cache
def _source_digest(path: Path) -> str:
    """A hash of a kernel module and of all the kernel modules that it imports."""
    source = path.read_bytes()
    imported = (_KERNELS / f"{name.decode()}.py" for name in _KERNEL_IMPORT.findall(source))
    return hashlib.sha256(source + "".join(map(_source_digest, imported)).encode()).hexdigest()


class KernelCache(NullCache):
    """The entries of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, context: Any) -> str:
        source = Path(self._function.__code__.co_filename)
        versions = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        key = (_source_digest(source), str(signature), context.codegen().magic_tuple(), versions)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return f"{source.stem}.{self._function.__name__}-{digest}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in folders():
            # A missing or damaged entry is compiled again.
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                payload = pickle.loads((folder / self._file_name(signature, context)).read_bytes())
                return compiler.CompileResult._rebuild(context, *payload)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        payload = serialize.dumps(result._reduce())
        for folder in folders():
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(payload)
                draft.replace(folder / self._file_name(signature, result.target_context))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
