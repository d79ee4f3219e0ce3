"""Reading and writing files: size limits, encodings, format numbers and atomic writes."""

import codecs
import io
import json
import os
import re
import uuid
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alloc_env.checks import MAX_FILE_BYTES
from alloc_env.errors import InputError, notice

FilePath = str | os.PathLike[str]

FORMAT = 1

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


def check_writable(path: FilePath, *, folder: bool = False) -> None:
    """Fail now, before long work, if `path` could not be written as a file (or a folder)."""
    target = Path(path)
    existing = next(p for p in (target, *target.absolute().parents) if p.exists())
    if existing.is_dir() != (folder or existing != target):
        kind = "a folder" if existing.is_dir() else "a file"
        raise InputError(f"cannot write {target}: {existing} is {kind}")
    if not os.access(existing, os.W_OK):
        raise InputError(f"cannot write {target}: permission denied")


def write_atomically(path: FilePath, data: bytes | str) -> None:
    """Write the whole file or leave the old one; missing folders are made."""
    check_writable(path)
    content = data.encode(errors="backslashreplace") if isinstance(data, str) else data
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(content)  # a pipe or a device must not be replaced
            return
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
