"""The protocol: one immutable value that describes a whole analysis."""

from timezero.protocol.document import Protocol

__all__ = ["Protocol"]
