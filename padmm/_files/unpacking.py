"""Compressed data, measured as a stream before any of them are held in memory."""

import copy
import gzip
import io
import zipfile
import zlib

from padmm._files.allowance import Allowance
from padmm._files.fault import Fault

_STEP = 2**16  # bytes unpacked at a time
_LARGEST_DICTIONARY = 2**27  # LZMA allocates what its header asks for; its presets stay below this


def gunzipped(content: bytes, allowance: Allowance) -> bytes:
    """The content itself, unless it is in gzip's format."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while chunk := stream.read(_STEP):
                allowance.spend(len(chunk), "its gzip data")
            size = stream.tell()
            stream.seek(0)
            return stream.read(size)
    except (EOFError, OSError, zlib.error) as error:
        raise Fault(f"the gzip data are cut off or damaged ({error}). Copy it again.") from None


def check_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """That it is no longer than declared. `zipfile` stops in time only if it is deflated."""
    if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return
    as_stored = copy.copy(member)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, member.compress_size
    del as_stored.CRC
    packed = archive.read(as_stored)
    # Some builds of Python lack these modules.
    if member.compress_type == zipfile.ZIP_BZIP2:
        from bz2 import BZ2Decompressor

        unpack = BZ2Decompressor()
    elif member.compress_type == zipfile.ZIP_LZMA:
        from lzma import FORMAT_ALONE, LZMADecompressor

        unpack = LZMADecompressor(FORMAT_ALONE, _LARGEST_DICTIONARY)  # type: ignore[assignment]
        packed = packed[4:9] + b"\xff" * 8 + packed[9:]  # the same settings, and an unknown size
    else:
        raise Fault(f"{member.filename} has the unknown compression {member.compress_type}.")
    size = len(unpack.decompress(packed, _STEP))
    while size <= member.file_size and not (unpack.eof or unpack.needs_input):
        size += len(unpack.decompress(b"", _STEP))
    if size > member.file_size:
        raise Fault(f"{member.filename} is longer than the archive declares.")
