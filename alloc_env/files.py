"""Reading and writing files: size limits, encodings, format numbers and atomic writes."""

import codecs
import errno
import io
import json
import os
import re
import stat
import uuid
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from alloc_env.checks import MAX_FILE_BYTES
from alloc_env.errors import InputError, notice

FilePath = str | os.PathLike[str]

FORMAT = 1

_LONGEST_NAME = 255  # characters, on every common file system

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def errors_prefixed_with(source: object) -> Iterator[None]:
    """Put the name of a file, or of a part of one, before any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{source}: {error}") from None


def read_bytes(path: FilePath) -> bytes:
    try:
        size = Path(path).stat().st_size
        with Path(path).open("rb") as file:  # a pipe has no size, so bound the read as well
            data = b"" if size > MAX_FILE_BYTES else file.read(size or MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if max(size, len(data)) > MAX_FILE_BYTES:
        raise InputError(f"the file is beyond the limit of {MAX_FILE_BYTES // 2**20} MB")
    if not data:
        raise InputError("the file is empty")
    return data


def open_archive(data: bytes) -> zipfile.ZipFile:
    """A zip whose contents are within the limit on files."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"it unpacks to more than {MAX_FILE_BYTES // 2**20} MB")
    return archive


def decode(data: bytes, legacy: Callable[[bytes], str] = lambda _: "cp1252") -> str:
    """Text in any Unicode encoding, or else in the code page that `legacy` names."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8":
            raise InputError(f"the file is neither whole {encoding} text nor other text") from None
        encoding = legacy(data)
        text = data.decode(encoding, errors="replace")
        if "\0" not in text:
            notice(f"The file is not valid UTF-8, and was read as {encoding}.")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a")


def parse_document(text: str) -> dict[str, Any]:
    """A JSON object whose format number this release can read."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f'expected a JSON object with "format": {FORMAT}')
    found = document["format"]
    if type(found) is int and found > FORMAT:
        raise InputError(f"format {found} is newer than format {FORMAT}: upgrade SeqAlloc")
    if isinstance(found, bool) or found != FORMAT:
        raise InputError(f'"format" must be the number {FORMAT}, not {found!r:.40}')
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise InputError(f"the key {key!r:.40} is given {times} times")
    return dict(pairs)


def file_stem(name: str) -> str:
    """A user's name for something, made safe as part of a file's name."""
    return re.sub(r"[^\w-]+", "-", name)[:50]


def real_path(path: FilePath) -> Path:
    """Return the absolute path that writing to `path` would reach, with all links followed."""
    return Path(os.path.realpath(path))


def input_files(names: Iterable[object]) -> tuple[Path, ...]:
    """Return the real paths of the files among `names`, which may hold anything else as well.

    A member of an archive, as in "sales.zip/may.csv", gives the archive.
    """
    files = []
    for name in names:
        if isinstance(name, str | os.PathLike):
            with suppress(OSError, ValueError):  # a name that no file can have
                path = real_path(name)
                files += [each for each in (path, *path.parents) if each.is_file()]
    return tuple(dict.fromkeys(files))


def check_writable(
    path: FilePath, *, folder: bool = False, inputs: Iterable[FilePath] = ()
) -> None:
    """Raise `InputError` if `path` cannot be written, or is one of the `inputs` under any name.

    This writes nothing, so it can be called before long work.
    """
    with _errors_of_writing(path):
        target = Path(path) if _is_stream(path) else real_path(path)
        if any(len(part) > _LONGEST_NAME for part in target.parts):
            raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG))
        existing = next(each for each in (target, *target.parents) if _exists(each))
        must_be_folder = folder or existing != target
        if existing.is_dir() != must_be_folder:
            name = "it" if existing == target else existing
            kind = "a folder" if existing.is_dir() else "a file"
            raise InputError(f"cannot write {path}: {name} is {kind}")
        is_replaced = existing.is_file()
        if is_replaced and any(target.samefile(each) for each in input_files(inputs)):
            raise InputError(f"{path} is an input, and would be overwritten")
        changed = [existing, existing.parent] if is_replaced else [existing]
        if not all(os.access(each, os.W_OK) for each in changed):
            raise InputError(f"cannot write {path}: permission denied")


def write_atomically(path: FilePath, data: bytes | str, inputs: Iterable[FilePath] = ()) -> None:
    """Write the whole file or leave the old one, unless it is one of the `inputs`.

    Missing folders are made. A file that is replaced keeps its permissions.
    """
    check_writable(path, inputs=inputs)
    content = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    with _errors_of_writing(path):
        if _is_stream(path):
            Path(path).write_bytes(content)
            return
        target = real_path(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("xb") as file:
                if target.exists():  # before there is anything to read in the draft
                    _copy_permissions(target, draft)
                file.write(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _errors_of_writing(path: FilePath) -> Iterator[None]:
    """Turn the system's errors into an `InputError` that names `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    except UnicodeEncodeError as error:
        raise InputError(
            f"cannot write {path}: its name cannot be spelt in {error.encoding}, the encoding of "
            "this locale"
        ) from None


def _exists(path: Path) -> bool:
    """Return whether `path` exists. Unlike `Path.exists`, this raises for a loop of links."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def _is_stream(path: FilePath) -> bool:
    """Return whether `path` is a pipe or a device, which is written to and never replaced."""
    return _exists(Path(path)) and not (Path(path).is_file() or Path(path).is_dir())


def _copy_permissions(source: Path, target: Path) -> None:
    """Give `target` the group and the mode of `source`, as far as the system allows."""
    status = source.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):  # only a member of the group may
            os.chown(target, -1, status.st_gid)
    with suppress(OSError):  # some file systems have no modes
        target.chmod(stat.S_IMODE(status.st_mode))
