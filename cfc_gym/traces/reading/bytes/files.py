"""A path to the bytes that it holds, out of any gzip or zip archive."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cfc_gym.traces.limits import check_bytes, read_within_limit
from cfc_gym.traces.names import listing

ZIP = b"PK\3\4"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def read_bytes(path: Path) -> bytes:
    with suppress(RuntimeError):  # a name that only looks like ~user
        path = path.expanduser()
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            return _unpacked(read_within_limit(file))
    except OSError as error:
        raise ValueError(
            f"cannot be read ({error.strerror}); give the path of a CSV, xlsx or Parquet file"
        ) from None


def _unpacked(data: bytes) -> bytes:
    """The one file in a gzip or zip archive. A workbook, also a zip archive, stays whole."""
    if data.startswith(b"\x1f\x8b"):
        with parsing("gzip"), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = read_within_limit(file)
    if not data.startswith(ZIP):
        return data
    with parsing("xlsx or zip"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if _WORKBOOK_PARTS.intersection(names):
            return data
        if len(names) != 1:
            raise ValueError(f"it is an archive of {listing(names)}; give one CSV or xlsx file")
        return archive.read(names[0])


@contextmanager
def parsing(form: str) -> Iterator[None]:
    """Libraries raise errors of many types on a damaged file. Ours are plain ValueErrors."""
    try:
        yield
    except BaseException as error:
        ours = type(error) is ValueError and "\n" not in str(error)
        # A panic in a Rust library is no Exception.
        if ours or not (isinstance(error, Exception) or type(error).__name__ == "PanicException"):
            raise
        raise ValueError(
            f"it is a damaged or cut-off {form} file ({type(error).__name__}); export it again"
        ) from error
