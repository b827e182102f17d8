"""Target trial emulation and causal survival analysis.

The names in `__all__`, and those in the `__all__` of the modules among them, are the public interface.
Each loads on first use, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from timezero import (
        charts,
        compare,
        datasets,
        missing_cause,
        prepare,
        report,
        sensitivity,
        simulate,
        workspace,
    )
    from timezero.engine.emulator import Emulator, emulate
    from timezero.errors import InputError
    from timezero.pooling.emulation import emulate_imputed
    from timezero.pooling.result import PooledResult
    from timezero.protocol import Protocol
    from timezero.reading import read
    from timezero.results.result import Result

__version__ = "0.1.0"
__all__ = [
    "Emulator",
    "InputError",
    "PooledResult",
    "Protocol",
    "Result",
    "charts",
    "compare",
    "datasets",
    "emulate",
    "emulate_imputed",
    "missing_cause",
    "prepare",
    "read",
    "report",
    "sensitivity",
    "simulate",
    "workspace",
]

_HOMES = {
    "InputError": "errors",
    "Protocol": "protocol",
    "Emulator": "engine.emulator",
    "Result": "results.result",
    "emulate": "engine.emulator",
    "PooledResult": "pooling.result",
    "emulate_imputed": "pooling.emulation",
    "read": "reading",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'timezero' has no attribute {name!r}")
    if name in _HOMES:
        return getattr(import_module(f"timezero.{_HOMES[name]}"), name)
    return import_module(f"timezero.{name}")


def __dir__() -> list[str]:
    return sorted(__all__)
