"""A nested dict in an HDF5 file: dicts are groups, arrays are datasets, and numbers and strings are attributes."""

import errno
import glob
import hashlib
import io
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..version import __version__
from .saving import FileInUseError

Tree = dict[str, Any]

FORMAT_VERSION = 3
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARK = b"nhtn sha256:"
_CHECKSUM_SIZE = len(_MARK) + 32
# HDF5 leaves this many bytes at the start of a file to their owner, whoever opens it.
_USER_BLOCK = 512
_UNVERIFIED = "If you opened or edited it with another program, nhtn.load(path, verify=False) reads it all the same"
# Most readers, such as `load` or a virus scanner, let go of a file within these pauses, in seconds.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2)


class FileFormatError(ValueError, OSError):
    """A `FileFormatError` says that a file is truncated, damaged, foreign or too new."""


def resolve(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"expected a path, not {path!r}")
    return Path(path).expanduser().resolve()


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def remove_drafts(path: Path) -> None:
    """Delete the temporary files of `path` that killed writers left behind."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}.partial"):
        draft.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    try:
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "it is a directory")
        (draft := _draft(path)).touch()
        draft.unlink()
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None


def write(path: Path, kind: str, tree: Tree) -> None:
    """Write `tree` to a file of the format `kind`. Any old file stays until the new one is whole and on disk."""
    import h5py

    check_writable(path)
    # HDF5 does not recover from a failed write, so it never touches the disk itself.
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=_USER_BLOCK) as file:
        _fill(file, {"format": kind, "format_version": FORMAT_VERSION, "library_version": __version__, **tree})
    draft = _draft(path)
    try:
        with open(draft, "wb") as stream:
            stream.write(_checksum(body := image.getbuffer()[_CHECKSUM_SIZE:]))
            stream.write(body)
            stream.flush()
            os.fsync(stream.fileno())
        _replace(draft, path)
    except OSError as error:
        refusal = FileInUseError if isinstance(error, FileInUseError) else OSError
        raise refusal(error.errno, f"cannot write {path}: {error.strerror}; any earlier file there is intact") from None
    finally:
        with suppress(OSError):
            draft.unlink()
    # The new name is on disk only once its folder is. Windows and some network file systems sync no folders.
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _replace(draft: Path, path: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    try:
        os.replace(draft, path)
    except PermissionError as error:
        raise FileInUseError(error.errno, f"{error.strerror}, as when another program has it open") from None


def _fill(group: Any, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _fill(group.create_group(name), value)
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim):
            group.create_dataset(name, data=value)
        elif value is not None:
            group.attrs[name] = value


def read(path: Path, *kinds: str, verify: bool = True) -> Tree:
    """Return the tree in a file of one of these `kinds`, or raise `FileFormatError`."""
    import h5py

    image = path.read_bytes()
    if not any(start.startswith(image[: len(start)]) for start in (_MARK, _SIGNATURE)):
        raise FileFormatError(f"{path} is not an nhtn file: it is not HDF5, or of another kind")
    # The checksum comes first, since HDF5 can crash on damaged bytes. Files without a user block have it at their end.
    view, size = memoryview(image), _CHECKSUM_SIZE
    checksum, body = (image[:size], view[size:]) if image.startswith(_MARK) else (image[-size:], view[:-size])
    if (is_sealed := checksum.startswith(_MARK)) and verify and checksum != _checksum(body):
        raise FileFormatError(f"{path} is truncated or damaged: its checksum does not match. {_UNVERIFIED}")
    try:
        with h5py.File(io.BytesIO(image), "r") as file:
            found, version, writer = map(file.attrs.get, ("format", "format_version", "library_version"))
            tree = _contents(file) if str(found) in kinds and version <= FORMAT_VERSION else None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise FileFormatError(f"{path} is truncated or damaged: {error}") from None
    if str(found) not in kinds:
        raise FileFormatError(f"{path} is not an {kinds[0]} file: it is a foreign HDF5 file")
    if tree is None:
        raise FileFormatError(
            f"{path} has format version {version}, from a newer nhtn ({writer}); "
            f"this one reads up to version {FORMAT_VERSION}, so upgrade it"
        )
    if version != 1 and verify and not is_sealed:
        raise FileFormatError(f"{path} is truncated, incomplete or edited: its checksum is missing. {_UNVERIFIED}")
    return tree


def _checksum(body: memoryview) -> bytes:
    return _MARK + hashlib.sha256(body).digest()


def _contents(group: Any) -> Tree:
    tree = {name: value.item() if isinstance(value, np.generic) else value for name, value in group.attrs.items()}
    return tree | {name: _contents(item) if hasattr(item, "keys") else item[()] for name, item in group.items()}


def numbered(items: Any) -> Tree:
    return {str(number): item for number, item in enumerate(items)}


def listed(tree: Tree) -> list[Any]:
    return [tree[str(number)] for number in range(len(tree))]
