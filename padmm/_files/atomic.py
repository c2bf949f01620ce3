"""Writing a file so that it appears whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def in_place(path: Path) -> Path | int | None:
    """What to open if `path` must not be replaced: a pipe, a device, or our own output."""
    for descriptor in (1, 2):  # /dev/stdout may lead to a file that the shell holds open
        with contextlib.suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return path if path.exists() and not path.is_file() else None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream to a draft that takes the place of `path`, unless the block raises."""
    if (channel := in_place(path)) is not None:
        with open(channel, "wb", closefd=isinstance(channel, Path)) as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))  # a link keeps pointing at the file
    draft = target.with_name(f".padmm-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            with contextlib.suppress(OSError):
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None  # not the draft's name
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
