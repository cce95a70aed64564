"""A path to a table. The first bytes tell the format, since extensions often lie."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from cfc_gym.traces import limits
from cfc_gym.traces.names import listing
from cfc_gym.traces.options import Options
from cfc_gym.traces.reading.bytes.decoding import decode
from cfc_gym.traces.reading.cells.columns import Log, Table
from cfc_gym.traces.reading.table.delimited import read_delimited
from cfc_gym.traces.reading.table.frames import read_parquet


def read_file(path: Path, options: Options, log: Log) -> Table:
    data = _unpacked(_contents(path))
    if data.startswith(b"PAR1") and b"\0" in data[:4_096]:
        log.notes["format"] = "Parquet"
        with _parsing("Parquet"):
            return read_parquet(data)
    if data.startswith(b"PK\3\4"):
        from cfc_gym.traces.reading.table.workbook import (
            read_workbook,  # openpyxl is slow to import
        )

        with _parsing("xlsx"):
            return read_workbook(data, options, log)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or password-protected workbook; save it as xlsx or CSV")
    return read_delimited(decode(data, options.encoding, log), options, log)


def _contents(path: Path) -> bytes:
    with suppress(RuntimeError):  # a name that only looks like ~user
        path = path.expanduser()
    try:
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return _read_within_limit(file)
    except OSError as error:
        raise ValueError(
            f"cannot be read ({error.strerror}); give the path of a CSV, xlsx or Parquet file"
        ) from None


def _read_within_limit(file: IO[bytes] | gzip.GzipFile) -> bytes:
    """Pipes and packed files do not state their size."""
    data = file.read(limits.MAX_BYTES + 1)
    limits.check_bytes(len(data))
    return data


def _unpacked(data: bytes) -> bytes:
    """The one file in a gzip or zip archive. A workbook, also a zip archive, stays whole."""
    if data.startswith(b"\x1f\x8b"):
        with _parsing("gzip"), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            return _read_within_limit(file)
    if not data.startswith(b"PK\3\4"):
        return data
    with _parsing("xlsx or zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names:
            return data
        if len(names) != 1:
            raise ValueError(f"it is an archive of {listing(names)}; give one CSV or xlsx file")
        return archive.read(names[0])


@contextmanager
def _parsing(form: str) -> Iterator[None]:
    """Libraries raise errors of many types on a damaged file. Ours are plain ValueErrors."""
    try:
        yield
    except Exception as error:
        if type(error) is ValueError and "\n" not in str(error):
            raise
        raise ValueError(
            f"it is a damaged or cut-off {form} file ({type(error).__name__}); export it again"
        ) from error
