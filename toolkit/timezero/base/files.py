"""Reading small documents, and writing files so that an interruption never leaves half of one."""

import os
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from timezero.base.errors import InputError


def read_text(path: str | os.PathLike[str], what: str, most: int) -> str:
    """The text of a protocol or the like, of at most so many bytes, however an editor has encoded it."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(most + 1)
        if len(raw) > most:
            raise InputError(f"{path} is over {most:,} bytes: is it the data file?")
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The {what} {path} is not UTF-8 text. Save it as UTF-8.") from None


def parse_toml(text: str, what: str, most: int) -> dict[str, Any]:
    if len(text) > most:
        raise InputError(f"The {what} is over {most:,} characters. Shorten it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The {what} is not valid TOML: {error}.") from None


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever the operating system has against `path` into one refusal."""
    if "\0" in str(path):
        raise InputError(f"Cannot write {path}: its name holds a null character. Choose another name.")
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` with `content` (text as UTF-8), whole or not at all."""
    with writing(path):
        target = Path(os.path.realpath(path))
        draft = target.parent / f".{target.name[:40]}.{uuid4().hex[:8]}.tmp"
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
