"""Uploads of any size, which arrive in pieces and are kept as files in the notebook's folder."""

import filecmp
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any
from uuid import uuid4

import anywidget
import traitlets

from timezero import InputError
from timezero.for_panels import writing
from timezero_widgets.memory.files import Source
from timezero_widgets.worker import as_refusal


class Upload(anywidget.AnyWidget):
    """A button that asks for files.

    `on_begin` hears each file's name, and then either `on_end` gets them all or `on_stop` gets the reason
    why not, which is empty if the user cancelled.
    """

    _esm = Path(__file__).parents[1] / "static" / "upload.js"
    label = traitlets.Unicode("Upload…").tag(sync=True)
    tip = traitlets.Unicode().tag(sync=True)
    multiple = traitlets.Bool(True).tag(sync=True)

    def __init__(
        self,
        on_begin: Callable[[str], None],
        on_end: Callable[[list[Source]], None],
        on_stop: Callable[[str], None],
        **traits: Any,
    ) -> None:
        super().__init__(_dom_classes=["tz-upload"], **traits)
        self._on_begin, self._on_end, self._on_stop = on_begin, on_end, on_stop
        self._batch: str | None = None
        self._arriving: list[_Arriving] = []
        self._last: tuple[object, bool] = None, False
        self.on_msg(lambda _, message, buffers: self.receive(message, buffers))

    def receive(self, message: dict[str, Any], buffers: Sequence[bytes] = ()) -> None:
        """Take one message of the browser, once, and tell it whether to go on, or with None to repeat it."""
        head, go_on = {key: message[key] for key in ("batch", "number")}, None
        if head == self._last[0]:
            go_on = self._last[1]
        elif message["kind"] != "question":
            try:
                go_on = self._take(message, buffers)
            except Exception as error:
                self._discard()
                self._on_stop(str(as_refusal(error)))
                go_on = False
            self._last = head, go_on
        self.send({**head, "go_on": go_on})

    def _take(self, message: dict[str, Any], buffers: Sequence[bytes]) -> bool:
        kind = message["kind"]
        if message["batch"] != self._batch:
            if kind != "file":
                return False
            self._discard()
            self._batch = message["batch"]
        if kind == "file":
            self._arriving.append(_Arriving(message["name"], message["size"]))
            self._on_begin(self._arriving[-1].name)
        elif kind == "piece":
            self._arriving[-1].add(buffers[0])
        elif kind == "end":
            sources = [each.keep() for each in self._arriving]
            self._discard()
            self._on_end(sources)
        else:
            self._discard()
            self._on_stop(message["reason"] and f"The upload stopped. {message['reason']} Try it again.")
        return kind != "stop"

    def _discard(self) -> None:
        for each in self._arriving:
            with suppress(OSError):
                each.part.unlink()
        self._batch, self._arriving = None, []


class _Arriving:
    """A file that has a hidden name until all of it is there."""

    def __init__(self, name: str, size: int) -> None:
        self.name = re.sub(r'[\x00-\x1f\\/:*?"<>|]', "_", name).lstrip(".~ ") or "upload"
        self.size, self.part = size, Path(f".upload-{uuid4().hex[:8]}.part")
        with writing(self.name):
            self.part.touch(exist_ok=False)

    def add(self, piece: bytes) -> None:
        with writing(self.name), self.part.open("ab") as file:
            file.write(piece)

    def keep(self) -> Source:
        with writing(self.name):
            if (size := self.part.stat().st_size) != self.size:
                raise InputError(f"Of {self.name}, {size:,} of {self.size:,} bytes arrived. Upload it again.")
            path = place_for(self.name, lambda there: filecmp.cmp(there, self.part, shallow=False))
            if not path.exists():
                self.part.rename(path)
        return Source(path, uploaded_as=self.name)


def place_for(name: str, is_same: Callable[[Path], bool]) -> Path:
    """The first of `a.csv`, `a-2.csv`, `a-3.csv` … that is free, or that holds the same already."""
    stem, dot, suffixes = name.partition(".")
    paths = (Path(f"{stem}-{number}{dot}{suffixes}" if number > 1 else name) for number in count(1))
    return next(p for p in paths if not (p.exists() or p.is_symlink()) or (p.is_file() and is_same(p)))
