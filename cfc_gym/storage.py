"""How anything reaches the disk: atomically, and with a format version."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


class StorageError(ValueError):
    """A file could not be written, or is not what it should be."""


def write_files(files: Mapping[Path, bytes | str]) -> None:
    """Write every file in full before any of them replaces its predecessor."""
    drafts = {path: path.with_name(f".{path.name}.part") for path in files}
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with drafts[path].open("wb") as draft:
                draft.write(content.encode() if isinstance(content, str) else content)
                draft.flush()
                os.fsync(draft.fileno())
        for path in files:
            drafts[path].replace(path)
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}; earlier files are intact, "
            "so free some space or choose another place"
        ) from error
    finally:
        for leftover in drafts.values():
            with suppress(OSError):
                leftover.unlink()


def check_writable(folder: Path, names: tuple[str, ...], force: bool) -> None:
    """Refuse, before any long work, a folder that cannot or must not take these files."""
    if folder.exists() and not folder.is_dir():
        raise StorageError(f"{folder} is a file; give --out a folder")
    taken = [name for name in names if (folder / name).exists()]
    if taken and not force:
        raise StorageError(
            f"{folder} already holds {', '.join(taken)}; choose another folder, or pass --force"
        )
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise StorageError(f"cannot write inside {nearest}; choose another folder")


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}; check the path") from error


def dump(kind: str, version: int, body: Mapping[str, Any], indent: int | None = 1) -> str:
    document = {"format": version, "kind": kind, **body}
    return json.dumps(document, indent=indent, allow_nan=False) + "\n"


def parse(text: str | bytes, kind: str, version: int, source: object) -> dict[str, Any]:
    """Read what `dump` wrote, refusing damaged, foreign and newer documents."""
    try:
        document = json.loads(text)
    except ValueError as error:
        raise StorageError(f"{source} is truncated or not JSON; restore it from a copy") from error
    found = document.get("format") if isinstance(document, dict) else None
    if not isinstance(found, int) or found < 1 or document.get("kind") != kind:
        raise StorageError(f"{source} is not a {kind}; check the path")
    if found > version:
        raise StorageError(
            f"{source} has format {found}, newer than this release's {version}; upgrade cfc-gym"
        )
    return document


@contextmanager
def intact(source: object) -> Iterator[None]:
    """Report a missing or mistyped field of a stored document as damage."""
    try:
        yield
    except (KeyError, TypeError, IndexError, AttributeError) as error:
        raise StorageError(f"{source} is damaged ({error!r}); restore it from a copy") from error
