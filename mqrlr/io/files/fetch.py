"""Paths, globs and URLs to the bytes of the files that they hold, unpacked."""

import bz2
import glob
import gzip
import io
import lzma
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from mqrlr.core.errors import InputError
from mqrlr.core.in_memory import InMemory
from mqrlr.core.text.redaction import redact
from mqrlr.io import web

#: Applies to each download and to the sum of all files once unpacked.
MAX_BYTES = 2**30

_MAX_NESTING = 3
_DECOMPRESSORS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}


@dataclass(frozen=True)
class File:
    #: Safe to log.
    name: str
    content: bytes


def fetch(locations: Sequence[str]) -> list[File]:
    """Every file that the locations name, with globs expanded and archives opened."""
    files: list[File] = []
    total = 0
    for location in locations:
        for packed in _download(location) if "://" in location else _read_local(location):
            for file in _unpack(packed):
                total += len(file.content)
                _check_size(total, file.name)
                files.append(file)
    if not files:
        raise InputError("There is no file to read: the source is an empty list or archive.")
    return files


def _check_size(size: int, name: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} takes the input over the limit of {MAX_BYTES / 2**20:,.0f} MiB unpacked. "
            "Export fewer columns or a shorter span."
        )


class _BoundedBuffer(io.BytesIO):
    """Stops a download or a decompression as soon as it passes the limit."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name

    def write(self, chunk: Any) -> int:
        _check_size(self.tell() + len(chunk), self.name)
        return super().write(chunk)


def _drain(name: str, stream: Any) -> File:
    buffer = _BoundedBuffer(name)
    with stream:
        shutil.copyfileobj(stream, buffer)
    return File(name, buffer.getvalue())


def local_paths(location: str) -> list[Path]:
    """The file, the matches of a pattern, or the files in a folder and its folders."""
    with _reading(location):
        path = Path(location).expanduser()
        if path.is_dir():
            inside = (x for x in sorted(path.rglob("*")) if x.is_file())
            if not (paths := [x for x in inside if all(map(_is_data, x.relative_to(path).parts))]):
                raise InputError(f"{path} is a folder without files. Name a file, or a pattern.")
            return paths
        # Path.glob takes no absolute patterns.
        matches = map(Path, sorted(glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not (paths := [path] if path.exists() else [x for x in matches if x.is_file()]):
            raise InputError(f"No file matches {location}. Check the path.")
        return paths


def is_absent(location: str) -> bool:
    """Whether it is a path or a pattern that matches no file."""
    if isinstance(location, InMemory) or "://" in location:
        return False
    try:
        return not local_paths(location)
    except InputError:
        return True


def _read_local(location: str) -> Iterator[File]:
    with _reading(location):
        for path in local_paths(location):
            _check_size(path.stat().st_size, str(path))
            yield _drain(str(path), path.open("rb"))


@contextmanager
def _reading(location: str) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot read {location}: {error}.") from None


def _download(url: str) -> list[File]:
    transfer = _get_http if url.lower().startswith(("http://", "https://")) else _get_other
    return web.retry(lambda: transfer(url, redact(url)), redact(url))


def _get_http(url: str, name: str) -> list[File]:
    buffer = _BoundedBuffer(name)
    if (status := web.get(url, buffer.write)) < 300:
        return [File(name, buffer.getvalue())]
    reason = web.reason_in(buffer.getvalue(), url)
    answer = f"HTTP {status}: {reason!r}" if reason else f"HTTP {status}"
    if status in web.PASSING_STATUSES:
        raise web.PassingError(answer)
    remedy = "the credentials" if status in (401, 403) else "what it asks for"
    raise InputError(f"{name} answered {answer}. Check the address and {remedy}.")


def _get_other(url: str, name: str) -> list[File]:
    """Libraries quote the whole URL in their errors, so neither text nor cause is passed on."""
    import fsspec

    timed = url.lower().startswith(("ftp://", "sftp://", "ssh://"))
    try:
        matches = fsspec.open_files(url, **({"timeout": web.SILENCE_SECONDS} if timed else {}))
        if not matches:
            raise FileNotFoundError
        return [_drain(redact(match.full_name), match.open()) for match in matches]
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"There is nothing at {name}. Check the address.") from None
    except PermissionError:
        raise InputError(f"Access to {name} was refused. Check the credentials.") from None
    except (ImportError, ValueError):
        raise InputError(
            f"Cannot open {name}. Check the address, and that fsspec's package for its "
            "protocol (such as s3fs or gcsfs) is installed."
        ) from None
    except Exception as error:  # Each protocol's library has exceptions of its own.
        raise web.PassingError(type(error).__name__) from None


def _unpack(file: File, depth: int = 0) -> Iterator[File]:
    """The file itself, or what it holds. Libraries that unpack any format go by a file's name."""
    if depth > _MAX_NESTING:
        raise InputError(f"{file.name} is packed over {_MAX_NESTING} layers deep. Unpack it first.")
    try:
        if (members := _members(file)) is None:
            yield file
        for name, stream in members or ():
            yield from _unpack(_drain(name, stream), depth + 1)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each format's library has exceptions of its own.
        raise InputError(f"Cannot unpack {file.name}: {error}. Is it cut short?") from None


def _members(file: File) -> Iterator[tuple[str, Any]] | None:
    """The name and the stream of each, if the first bytes show the file to be packed."""
    stream = io.BytesIO(file.content)
    if file.content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(stream)
        _check_size(sum(member.file_size for member in archive.infolist()), file.name)
        if {"[Content_Types].xml", "mimetype"} & set(names := archive.namelist()):
            return None  # A workbook, which is a zip archive inside.
        return ((f"{file.name}/{x}", archive.open(x)) for x in sorted(names) if _is_data(x))
    if file.content[257:262] == b"ustar":
        tar = tarfile.TarFile(fileobj=stream)
        wanted = (x for x in tar if x.isfile() and _is_data(x.name))
        return ((f"{file.name}/{x.name}", tar.extractfile(x)) for x in wanted)
    for signature, decompress in _DECOMPRESSORS.items():
        if file.content.startswith(signature):
            return iter([(file.name, decompress(stream))])
    return None


def _is_data(member: str) -> bool:
    name = PurePosixPath(member).name.casefold()
    clutter = name.startswith((".", "~$", "readme", "licen", "_success")) or name.endswith(
        (".pdf", ".md", ".tmp", ".part", ".partial", ".idx")
    )
    return not (clutter or member.endswith("/"))
