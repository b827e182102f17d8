"""The files behind a study: where they are, seen from the workspace, and whether they are as they were."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from timezero.base.origin import SourceFile

Files = Mapping[str, SourceFile]
"""By the name of the table."""


def located(files: Files, folder: Path) -> dict[str, SourceFile]:
    """With whole paths, where those given start from `folder`."""
    return {
        name: replace(file, path=os.path.normpath(folder / Path(file.path).expanduser()))
        for name, file in files.items()
    }


def seen_from(folder: Path, files: Files) -> dict[str, SourceFile]:
    """With paths that start from `folder`, spelt alike on every system. One on another drive stays whole."""

    def relative(path: Path) -> str:
        real = path.parent.resolve() / path.name
        nearest = min(
            (os.path.relpath(each, folder) for each in (path, real) if each.drive == folder.drive),
            key=len,
            default=path,
        )
        return Path(nearest).as_posix()

    return {name: replace(file, path=relative(Path(file.path))) for name, file in files.items()}


def absent(files: Files) -> Files:
    """Those that are not there. A device or a pipe is no source."""
    paths = {name: Path(file.path) for name, file in files.items()}
    return {name: files[name] for name, path in paths.items() if not (path.is_file() or path.is_dir())}


def changed(before: Files, now: Files) -> list[str]:
    """The names of the files that hold other bytes than they did."""
    return [
        Path(file.path).name
        for name, file in now.items()
        if name in before and before[name].digest != file.digest
    ]
