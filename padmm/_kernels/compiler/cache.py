"""A disk cache for compiled kernels, in place of Numba's `cache=True`.

Numba's own cache misses a changed callee in another file, fails at import where no folder is
writable, ignores a filled but read-only folder, and shares an index file between processes. Here
one entry is one file, named after everything it depends on and written atomically.
"""

import contextlib
import functools
import hashlib
import importlib
import marshal
import os
import pickle
import re
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys

_KERNELS = Path(__file__).parents[1]
_KERNEL_IMPORT = re.compile(rb"^ *from (padmm\._kernels\.[\w.]+) import", re.MULTILINE)
_DAY = 86400.0
_KEPT_FOR = 30 * _DAY  # after an entry's last use; other versions may share the folder


def folders() -> list[Path]:
    """Where entries are looked for, in order. New ones go to the first that is writable."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "padmm"]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    found = [_KERNELS / "__pycache__", Path(user_cache) / "padmm"]
    # A frozen application may be unpacked into a new folder for each run.
    return found[::-1] if getattr(sys, "frozen", False) else found


def _content(module: Any) -> tuple[bytes, list[str]]:
    """A module's source, or else its bytecode, and the kernel modules that it imports."""
    if getattr(module, "__file__", "").endswith(".py"):
        with contextlib.suppress(AttributeError, OSError):
            source = module.__loader__.get_data(module.__file__)  # it may lie in a zip file
            return source, [name.decode() for name in _KERNEL_IMPORT.findall(source)]
    code = module.__loader__.get_code(module.__name__)
    imported = [name for name in code.co_names if name.startswith("padmm._kernels.")]
    return marshal.dumps(code, 2), imported  # later formats depend on reference counts


@functools.cache
def _digest(module: str) -> str:
    """A hash of a kernel module and of all the kernel modules that it imports."""
    content, imported = _content(importlib.import_module(module))
    return hashlib.sha256(content + "".join(map(_digest, imported)).encode()).hexdigest()


def _setting() -> tuple:
    """All else that decides the machine code."""
    switches = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
    versions = (library.__version__ for library in (numba, llvmlite, np))
    return sys.version, *versions, *(repr(getattr(numba.config, name)) for name in switches)


def _read(path: Path) -> bytes | None:
    """An entry's payload, unless it is missing or damaged. Its date becomes that of this use."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY:
            path.touch()
    checksum, payload = content[:4], content[4:]
    return payload if payload and checksum == _checksum(payload) else None


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(4, "little")


def _write(path: Path, payload: bytes) -> bool:
    draft = path.with_name(f"{path.stem}.{os.urandom(8).hex()}.nbc")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_checksum(payload) + payload)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True


@functools.cache  # once in a process
def _prune(folder: Path) -> None:
    for path in folder.glob("*.nbc"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_FOR:
                path.unlink()


def _show(text: str) -> None:
    """Replace the terminal's last line. Logs and pipes get nothing."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if sys.stderr.isatty():
            print(f"\r{text:<79.79}\r", end="", file=sys.stderr, flush=True)


class KernelCache(NullCache):
    """The entries of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, context: Any) -> str:
        module = self._function.__module__
        key = (_digest(module), str(signature), context.codegen().magic_tuple(), _setting())
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return f"{module.rpartition('.')[2]}.{self._function.__name__}-{digest}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context)
        for folder in folders():
            if (payload := _read(folder / name)) is not None:
                # Numba's own cache loads the whole compiler here. Only its run time can be needed.
                if b"NRT_" in payload:
                    rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        _show(f"padmm: first use, up to a minute in all: compiling {self._function.__name__}")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        _show("")
        if result.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        payload = serialize.dumps(result._reduce())
        name = self._file_name(signature, result.target_context)
        for folder in folders():
            if _write(folder / name, payload):
                _prune(folder)
                return
