"""The workspace file: JSON, with each entry of the log on a line of its own.

JSON rather than TOML, because a TOML file that is cut short can still be valid.
"""

import json
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue, PlainSerializer, PlainValidator, ValidationError

from timezero.analysis.sensitivity.alternatives import CHOICES
from timezero.analysis.sensitivity.answers import check_trial
from timezero.analysis.sensitivity.grid import Grid
from timezero.analysis.workspace.fingerprints import Fingerprint
from timezero.base.errors import InputError
from timezero.base.origin import SourceFile
from timezero.data.recipe.document import Recipe
from timezero.protocol import Protocol

KIND, FORMAT = "timezero workspace", 2
_SINCE_2 = {"example", "files", "recipe", "grid", "view"}


def _protocol(value: Any) -> Protocol:
    protocol = Protocol(**value) if isinstance(value, dict) else value
    check_trial(protocol)
    return protocol


def _recipe(value: Any) -> Recipe:
    if isinstance(value, list) and all(isinstance(line, str) for line in value):
        return Recipe.from_toml("\n".join(value))
    if not isinstance(value, Recipe):
        raise InputError("it should be the lines of a recipe file.")
    return value


def _grid(value: Any) -> Grid:
    if isinstance(value, dict) and set(value) <= {"protocol", *CHOICES}:
        return Grid(_protocol(value.get("protocol")), **{key: value[key] for key in CHOICES if key in value})
    if not isinstance(value, Grid):
        raise InputError("it should be a protocol and its alternatives.")
    return value


def _alternatives(grid: Grid) -> dict[str, Any]:
    listed = {key: each if key == "covariates" else list(each.values()) for key, each in grid._varied.items()}
    return {"protocol": grid.protocol.to_dict(), **listed}


Saved = Annotated[Protocol, PlainValidator(_protocol), PlainSerializer(Protocol.to_dict)]
SavedRecipe = Annotated[Recipe, PlainValidator(_recipe), PlainSerializer(lambda r: r.to_toml().split("\n"))]
"""As the lines of its file, because JSON has no dates."""
SavedGrid = Annotated[Grid, PlainValidator(_grid), PlainSerializer(_alternatives)]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class LoggedEstimate(_Strict):
    strategy: str
    event: str
    horizon: Annotated[int, Field(ge=0, lt=2**31)]
    measure: Literal["difference", "risk"]
    estimate: float | None
    lower: float | None
    upper: float | None


class Entry(_Strict):
    """A specification whose effect was shown."""

    time: str
    source: str
    data: str
    estimates: tuple[LoggedEstimate, ...]
    protocol: Saved

    @cached_property
    def line(self) -> str:
        return _json(self.model_dump(mode="json"))


class Contents(_Strict):
    kind: str = KIND
    format: Literal[1, 2] = 2
    timezero: str
    saved: str
    blind: bool
    data: Fingerprint
    protocol: Saved
    pins: dict[str, Saved]
    example: str | None = None
    files: dict[str, SourceFile] = {}
    recipe: SavedRecipe | None = None
    grid: SavedGrid | None = None
    view: dict[str, JsonValue] = {}
    log: tuple[Entry, ...]


def _json(value: Any, indent: int | None = None) -> str:
    return json.dumps(value, ensure_ascii=False, indent=indent)


def encode(contents: Contents) -> bytes:
    """A workspace that has none of the keys of format 2 is format 1, so that earlier releases read it too."""
    unused = {key for key in _SINCE_2 if not getattr(contents, key)}
    values = contents.model_dump(mode="json", exclude={"log", *unused})
    head = _json(values | {"format": 1 if unused == _SINCE_2 else 2}, 2).removesuffix("\n}")
    log = ",".join(f"\n    {entry.line}" for entry in contents.log)
    return f'{head},\n  "log": [{log}\n  ]\n}}\n'.encode(errors="backslashreplace")


def decode(raw: bytes, name: object) -> Contents:
    """Nothing in the file is executed, and nothing in it is passed over."""

    def damaged(why: str) -> InputError:
        return InputError(
            f"The workspace {name} is damaged: {why}. It is left as it is. Open an earlier copy."
        )

    try:
        values = json.loads(raw)
    except (ValueError, RecursionError) as error:
        if raw.strip(b"\0 \r\n") and KIND.encode() not in raw[:200] and not raw.lstrip().startswith(b"{"):
            values = None
        elif isinstance(error, json.JSONDecodeError):
            raise damaged(f"it cannot be read past line {error.lineno}") from None
        else:
            raise damaged("it is not readable text") from None
    if not isinstance(values, dict) or values.get("kind") != KIND:
        raise InputError(f"{name} is not a timezero workspace. It is left as it is. Choose another file.")
    if isinstance(version := values.get("format"), int) and version > FORMAT:
        raise InputError(
            f"The workspace {name} has format {version}, from a later timezero. It is left as it is. "
            "Upgrade to open it."
        )
    try:
        return Contents.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
        raise damaged(f"at {'.'.join(map(str, problem['loc']))}, {reason[:1].lower()}{reason[1:]}") from None
