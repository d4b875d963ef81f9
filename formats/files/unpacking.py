"""Files as they come: gzip, compress, bzip2, xz, zip and Hatanaka, in any nesting, with limits on size.

A file inside a zip or plain tar archive has the path ``archive.zip/name``.
"""

import bz2
import codecs
import io
import lzma
import os
import re
import shutil
import subprocess
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from importlib.util import find_spec
from itertools import islice, pairwise
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import IO

from formats.errors import IonocastError, notes
from formats.files.overwriting import will_read

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 2**31
"""On disk and unpacked. A day at 1 Hz from all systems is about 0.6 GB."""
MAX_LOG_BYTES = 2**36
"""For what is read in pieces. A day of UBX at 10 Hz is about 2 GB."""
MAX_EXPANSION = 200
"""GNSS data packs 3 to 15 times; what grows this much, and past ``SMALL_BYTES``, is something else."""
SMALL_BYTES = 2**25
MAX_LAYERS = 4
HEAD_BYTES = 2**17

_NESTED_HEAD_BYTES = 2**21
_FEW_LINES = 2**18
_LEAST_LINE_BYTES = 3  # on average; Hatanaka files have the shortest, at 10 or more
_PIECE_BYTES = 2**16
_LABEL_BYTES = 20
_MOST_JOINED = 3000
_TAR_BLOCK = 512
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_GZIP, _COMPRESS, _BZIP2, _XZ, _ZIP = b"\x1f\x8b\x08", b"\x1f\x9d", b"BZh", b"\xfd7zXZ\0", b"PK\x03\x04"
_Scratch = Callable[[], IO[bytes]]


class _Full(Exception):
    pass


class _Damaged(Exception):
    pass


class _Workbook(Exception):
    pass


class _Sink:
    """Unpacking stops when it has written more than the limit."""

    def __init__(self, file: IO[bytes], limit: int) -> None:
        self.file, self.limit = file, limit
        self.cut = False

    def write(self, piece: bytes) -> int:
        count = self.file.write(piece)
        if self.file.tell() > self.limit:
            raise _Full
        return count


def read_bytes(path: PathLike) -> bytes:
    """The content, out of all its containers. Of a container that is cut short, the part that is sound."""
    content = read_unpacked(path)
    return from_hatanaka(path, content) if is_hatanaka(content) else content


def read_unpacked(path: PathLike) -> bytes:
    """As ``read_bytes``, but Hatanaka files stay as they are."""
    will_read(path)
    stored = _stored_bytes(path, MAX_FILE_BYTES, whole=True)
    file = _unpacked_whole(path, io.BytesIO(stored), len(stored), io.BytesIO)
    content = _narrow(file.read())
    _check_lines(path, content, len(stored))
    return content


@contextmanager
def open_unpacked(path: PathLike, most_bytes: int | None = None) -> Iterator[IO[bytes]]:
    """The content as a file that can be read again. It is unpacked on disk, not in memory."""
    will_read(path)
    with ExitStack() as stack:

        def scratch() -> IO[bytes]:
            return stack.enter_context(TemporaryFile())

        with _explained(path):
            file: IO[bytes]
            if not Path(path).exists():  # perhaps inside an archive
                file = io.BytesIO(_stored_bytes(path, MAX_FILE_BYTES, whole=True))
            else:
                file = stack.enter_context(Path(path).open("rb"))
                if not Path(path).is_file():  # a pipe, which may never end
                    copy = _Sink(scratch(), MAX_FILE_BYTES)
                    shutil.copyfileobj(file, copy)
                    file = copy.file
        yield _unpacked_whole(path, file, file.seek(0, io.SEEK_END), scratch, most_bytes)


def _unpacked_whole(
    path: PathLike, stored: IO[bytes], size: int, scratch: _Scratch, most_bytes: int | None = None
) -> IO[bytes]:
    file, cut = _unpacked(path, stored, _unpacked_limit(size, most_bytes), scratch, whole=True)
    if cut:
        notes.warning(f"{path}: the compressed data is cut short; using what is there, fetch it again")
        if b"\0" not in file.read(4096):  # text: never hand on half a number
            _drop_unended_line(file)
        file.seek(0)
    return file


def _check_lines(path: PathLike, content: bytes, packed_bytes: int) -> None:
    """Readers spend time and memory on each line, so a small file must not hold a great many."""
    suspect = len(content) > MAX_EXPANSION * packed_bytes
    if (lines := content.count(b"\n")) > _FEW_LINES and (suspect or len(content) < _LEAST_LINE_BYTES * lines):
        raise IonocastError(f"{path} has {lines:,} lines, nearly all empty or alike; fetch it again")


def is_hatanaka(content: bytes) -> bool:
    return content[:4096].lstrip(b"\r\n")[60:80].startswith(b"CRINEX VERS")


def read_head(path: PathLike) -> bytes:
    """The start of the content, cheaply. Hatanaka files stay as they are: their header is plain."""
    stored = _stored_bytes(path, HEAD_BYTES, whole=False)
    with suppress(IonocastError):
        if head := _unpacked_head(path, stored, HEAD_BYTES):
            return head
    # A zip's index is at its end, and a block of bzip2 is longer than a head.
    with (
        suppress(IonocastError, OSError),
        Path(path).open("rb") if Path(path).is_file() else io.BytesIO() as file,
    ):
        content, _ = _unpacked(path, file, _NESTED_HEAD_BYTES, io.BytesIO, whole=False)
        if head := _narrow(content.read(HEAD_BYTES)):
            return head
    stored = _stored_bytes(path, MAX_FILE_BYTES, whole=True)
    limit = max(HEAD_BYTES, 2 * len(stored))  # room for an inner container, which hardly packs
    return _unpacked_head(path, stored, limit)


def _unpacked_head(path: PathLike, stored: bytes, limit: int) -> bytes:
    file, _ = _unpacked(path, io.BytesIO(stored), limit, io.BytesIO, whole=False)
    return _narrow(file.read(HEAD_BYTES))


def archive_members(path: Path) -> list[Path]:
    """The paths of the files in a tar archive, or in a zip of several; for any other file, its own path."""
    names: list[str] = []
    with suppress(OSError, zipfile.BadZipFile, NotImplementedError, ValueError, IonocastError, _Workbook):
        start = _stored_bytes(path, _TAR_BLOCK, whole=False) if path.is_file() else b""
        if start.startswith(_ZIP):
            with zipfile.ZipFile(path) as archive:
                names = _zipped_names(archive)
            names = names if len(names) > 1 else []
        elif _is_tar(start):
            with suppress(tarfile.TarError), tarfile.open(path, "r:") as tar:
                for entry in tar:  # of an archive that is cut, those that it reaches
                    names += [entry.name] if entry.isfile() else []
            names = _visible(names)
    return [path / name for name in names] or [path]


def _is_tar(start: bytes) -> bool:
    return start.startswith(b"ustar", 257)


def _unpacked_limit(packed_bytes: int, most_bytes: int | None = None) -> int:
    return min(most_bytes or MAX_FILE_BYTES, max(SMALL_BYTES, MAX_EXPANSION * packed_bytes))


def _zipped_names(archive: zipfile.ZipFile) -> list[str]:
    if {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        raise _Workbook
    return _visible(archive.namelist())


def _visible(names: list[str]) -> list[str]:
    return sorted(
        name
        for name in names
        if not name.endswith("/")
        and not any(part.startswith((".", "/", "__MACOSX")) for part in PurePosixPath(name).parts)
    )


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError, KeyError):
        raise IonocastError(f"{path} does not exist; check the path") from None
    except _Full:
        raise IonocastError(
            f"{path} unpacks to more than the limit for its size ({MAX_EXPANSION} times, at most "
            f"{MAX_FILE_BYTES >> 30} GiB); if it is GNSS data, unpack it and split it by the hour"
        ) from None
    except _Workbook:
        raise IonocastError(f"{path} is a spreadsheet or office document; save its table as CSV") from None
    except IsADirectoryError:
        raise IonocastError(f"{path} is a folder; give a file") from None
    except (
        _Damaged,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
        EOFError,
        ValueError,
    ) as error:
        raise IonocastError(
            f"{path} is damaged or cut and cannot be unpacked ({error}); fetch it again"
        ) from None
    except RuntimeError as error:  # a password, or a method that zipfile lacks
        raise IonocastError(f"{path} cannot be unpacked ({error}); unpack it first") from None
    except OSError as error:
        raise IonocastError(f"cannot read {path}: {error.strerror or error}") from None


def _stored_bytes(path: PathLike, limit: int, *, whole: bool) -> bytes:
    target = Path(path)
    too_large = IonocastError(f"{path} is larger than the limit of {limit >> 30} GiB; split it by the hour")
    with _explained(path):
        outer = None if target.exists() else next((p for p in target.parents if p.is_file()), None)
        if outer and _is_tar(_stored_bytes(outer, _TAR_BLOCK, whole=False)):
            with tarfile.open(outer, "r:") as tar:
                found = next((each for each in tar if outer / each.name == target and each.isfile()), None)
                if found is None or (packed := tar.extractfile(found)) is None:
                    raise FileNotFoundError
                if whole and found.size > limit:
                    raise too_large
                return packed.read(limit)
        if outer and zipfile.is_zipfile(outer):
            with zipfile.ZipFile(outer) as archive:
                entry = archive.getinfo(target.relative_to(outer).as_posix())
                if whole and entry.file_size > _unpacked_limit(entry.compress_size):
                    raise IonocastError(
                        f"{path} unpacks to more than the limit for its size; unpack it first"
                    )
                with archive.open(entry) as member:
                    return member.read(min(limit, entry.file_size))
        size = target.stat().st_size
        if whole and size > limit:
            raise too_large
        with target.open("rb") as file:
            content = file.read(min(size, limit) if target.is_file() else limit + whole)
    if len(content) > limit:
        raise too_large
    return content


def _unpacked(
    path: PathLike, file: IO[bytes], limit: int, scratch: _Scratch, *, whole: bool
) -> tuple[IO[bytes], bool]:
    """The innermost content, from its start, and whether a container was cut short."""
    cut = False
    for _ in range(MAX_LAYERS + 1):
        file.seek(0)
        start = _peek(file)
        unpack = next((job for magic, job in _UNPACKERS if start.startswith(magic)), None)
        if unpack is None:
            return file, cut
        sink = _Sink(scratch(), limit)
        with _explained(path), nullcontext() if whole else suppress(_Full):
            unpack(file, sink)
        file, cut = sink.file, cut or sink.cut
    raise IonocastError(f"{path} is packed more than {MAX_LAYERS} times over; unpack it first")


def _peek(file: IO[bytes]) -> bytes:
    start = file.read(8)
    file.seek(-len(start), io.SEEK_CUR)
    return start


def _narrow(content: bytes) -> bytes:
    """Without a byte-order mark. PowerShell saves a converter's output as UTF-16, RINEX included."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b"NEX VERS" in content[
        :200
    ].replace(b"\0", b""):
        return content.decode("utf-16", "ignore").encode("ascii", "replace")
    return content.removeprefix(codecs.BOM_UTF8)


def _gunzip(source: IO[bytes], sink: _Sink) -> None:
    while _peek(source).startswith(_GZIP):  # joined files are one member each
        inflater = zlib.decompressobj(wbits=31)
        while not inflater.eof and (piece := source.read(_PIECE_BYTES // 4)):
            sink.write(inflater.decompress(piece))
        sink.cut = not inflater.eof
        source.seek(-len(inflater.unused_data), io.SEEK_CUR)


def _unstream(opener: Callable[[IO[bytes]], io.BufferedIOBase], source: IO[bytes], sink: _Sink) -> None:
    try:
        with opener(source) as file:
            while piece := file.read1(_PIECE_BYTES):
                sink.write(piece)
    except EOFError:
        sink.cut = True
    except OSError as error:
        raise _Damaged(error) from None


def _uncompress(source: IO[bytes], sink: _Sink) -> None:
    import ncompress

    # The format has no end mark. A cut shows only in the text, where the readers look for it.
    ncompress.decompress(source, sink)


def _unzip(source: IO[bytes], sink: _Sink) -> None:
    with zipfile.ZipFile(source) as archive:
        names = _zipped_names(archive)
        if len(names) != 1:
            raise RuntimeError(f"it holds {len(names)} files where one is needed")
        with archive.open(names[0]) as file:
            while piece := file.read(_PIECE_BYTES):
                sink.write(piece)


def _refuse_workbook(source: IO[bytes], sink: _Sink) -> None:
    raise _Workbook


_UNPACKERS: tuple[tuple[bytes, Callable[[IO[bytes], _Sink], None]], ...] = (
    (_GZIP, _gunzip),
    (_COMPRESS, _uncompress),
    (_BZIP2, partial(_unstream, bz2.BZ2File)),
    (_XZ, partial(_unstream, lzma.LZMAFile)),
    (_ZIP, _unzip),
    (_OLD_OFFICE, _refuse_workbook),
)


def from_hatanaka(path: PathLike, content: bytes) -> bytes:
    write_from_hatanaka(path, io.BytesIO(content), target := io.BytesIO(), MAX_FILE_BYTES)
    return target.getvalue()


def write_from_hatanaka(path: PathLike, source: IO[bytes], target: IO[bytes], most_bytes: int) -> None:
    """Files that were joined end to end are unpacked one by one, as each has its own list of signals."""
    size = source.seek(0, io.SEEK_END)
    limit = min(most_bytes, max(SMALL_BYTES, 30 * size))
    for start, end in pairwise([*islice(_hatanaka_starts(source, size), _MOST_JOINED), size]):
        written = target.seek(0, io.SEEK_END)
        try:
            with _explained(path):
                _from_one_hatanaka(path, source, range(start, end), target, limit)
        except IonocastError as error:
            if not written:
                raise
            notes.warning(f"{error}; using the files before that one, to which it was joined")
            target.truncate(written)
            break
    target.seek(0)


def _hatanaka_starts(source: IO[bytes], size: int) -> Iterator[int]:
    for at in range(0, size, _PIECE_BYTES):
        source.seek(at)
        for label in re.finditer(b"CRINEX VERS +/", source.read(_PIECE_BYTES + _LABEL_BYTES)):
            if label.start() < _PIECE_BYTES:
                yield max(at + label.start() - 60, 0)


def _drop_unended_line(file: IO[bytes]) -> bytes:
    """Returns what was dropped."""
    tail_at = file.seek(max(file.seek(0, io.SEEK_END) - _PIECE_BYTES, 0))
    whole, line_end, rest = file.read().rpartition(b"\n")
    file.truncate(tail_at + len(whole + line_end))
    return rest


def _from_one_hatanaka(path: PathLike, source: IO[bytes], span: range, target: IO[bytes], limit: int) -> None:
    """Runs the hatanaka package's program itself, as its wrapper throws away a cut file's good epochs."""
    package = find_spec("hatanaka")
    if package is None or package.origin is None:
        raise IonocastError(f"{path} is Hatanaka-compressed; to read it, pip install hatanaka")
    program = Path(package.origin).parent / "bin" / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    written = target.tell()
    with TemporaryFile() as part, TemporaryFile() as complaints:
        source.seek(span.start)
        for at in span[::_PIECE_BYTES]:
            part.write(source.read(min(_PIECE_BYTES, span.stop - at)))
        unended = _drop_unended_line(part)  # its last number may be half of one
        part.flush()
        os.lseek(part.fileno(), 0, io.SEEK_SET)
        with subprocess.Popen(
            [program, "-", "-s"], stdin=part, stdout=subprocess.PIPE, stderr=complaints
        ) as job:
            assert job.stdout is not None
            try:
                shutil.copyfileobj(job.stdout, _Sink(target, limit))
            except BaseException:
                job.kill()
                raise
        complaints.seek(0)
        complaint = " ".join(complaints.read(160).decode("ascii", "replace").split("start>")[0].split())
    if job.returncode or unended.strip(b"\x1a\0"):
        cause = f"the Hatanaka data is cut or damaged ({complaint or 'the last line has no end'})"
        target.seek(written)
        if b"END OF HEADER" not in target.read(_NESTED_HEAD_BYTES):
            raise IonocastError(f"{path}: {cause}; fetch it again")
        notes.warning(f"{path}: {cause}; using the complete epochs")
        _drop_unended_line(target)
