"""Unpacking gzip, bzip2, xz and zip files, no further than a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections import deque
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import IO, Any

from spillover.base import limits
from spillover.base.errors import InputError
from spillover.reading.raw import Request

_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_STREAM_ENDINGS = (".gz", ".gzip", ".bz2", ".xz")
_CHUNK_BYTES = 2**22
# A zip may hold a gzip file, but some archives hold themselves.
_LAYERS = 3


def _too_large() -> InputError:
    return InputError(
        f"expands past the limit of {limits.EXPANDED_BYTES // 10**6:,} MB for a compressed file. "
        "Unpack it, or save the columns that you need as CSV or Parquet."
    )


def _stream_chunks(stream: IO[bytes]) -> Iterator[bytes]:
    with stream:
        while chunk := stream.read(_CHUNK_BYTES):
            yield chunk


def _member_chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """A member that is longer than it claims to be is cut short, and fails its checksum."""
    if member.flag_bits & 1:
        raise InputError("is locked with a password. Unpack it, and name the data file itself.")
    stream: Any = archive.open(member)
    if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        yield from _stream_chunks(stream)
        return
    # With the other methods, zipfile expands at once whatever it has read.
    stream.MIN_READ_SIZE = 64
    with stream:
        while chunk := stream.read1(64):
            yield chunk


def _expand(chunks: Iterator[bytes]) -> IO[bytes]:
    expanded = io.BytesIO()
    for chunk in chunks:
        if expanded.tell() + len(chunk) > limits.EXPANDED_BYTES:
            raise _too_large()
        expanded.write(chunk)
    expanded.seek(0)
    return expanded


def _check_workbook(archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > limits.EXPANDED_BYTES:
        raise _too_large()
    for member in archive.infolist():
        deque(_member_chunks(archive, member), maxlen=0)


def _data_member(archive: zipfile.ZipFile, request: Request, endings: Container[str]) -> str:
    """An export often comes with a note, a codebook, or the hidden files that macOS adds."""
    scores = {}
    for member in archive.infolist():
        path = PurePath(member.filename)
        if not member.is_dir() and not path.name.startswith(".") and "__MACOSX" not in path.parts:
            ending = _ending(path.name)
            scores[member.filename] = 2 if ending in endings else int(ending in (".txt", ".dat"))
    by_name = [name for name in scores if PurePath(name).name == request.table]
    if len(by_name) == 1:
        return by_name[0]
    # Where it names no file, data.table is left to name a sheet of the one data file.
    top = max(scores.values(), default=0)
    tops = [name for name, score in scores.items() if score == top]
    if len(tops) == 1 and request.table not in scores:
        return tops[0]
    return request.choose(scores, "file in the archive")


def _ending(name: str) -> str:
    path = PurePath(name.lower())
    return (path.with_suffix("") if path.suffix in _STREAM_ENDINGS else path).suffix


def unpack(
    file: IO[bytes], name: str, request: Request, endings: Container[str]
) -> tuple[IO[bytes], str, Request]:
    """The data inside any compression, the ending of its format, and what is still to be asked.

    `endings` are those of data files. A workbook is a zip file too, and is only measured.
    """
    for _ in range(_LAYERS + 1):
        start = file.read(10)
        file.seek(0)
        opener = next((_STREAMS[magic] for magic in _STREAMS if re.match(magic, start)), None)
        if opener is not None:
            file = _expand(_stream_chunks(opener(file)))
        elif start.startswith(b"PK") and (_ending(name) == ".zip" or zipfile.is_zipfile(file)):
            archive = zipfile.ZipFile(file)
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                _check_workbook(archive)
                file.seek(0)
                return file, ".xlsx", request
            name = _data_member(archive, request, endings)
            if archive.getinfo(name).file_size > limits.EXPANDED_BYTES:
                raise _too_large()
            if request.table and request.table.lower() in (
                name.lower(),
                PurePath(name).name.lower(),
            ):
                request = replace(request, table=None)
            file = _expand(_member_chunks(archive, archive.getinfo(name)))
        else:
            file.seek(0)
            return file, _ending(name), request
    raise InputError("is compressed many times over. Unpack it, and name the data file itself.")
