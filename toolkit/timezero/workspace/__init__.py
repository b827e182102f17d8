"""The record of an analysis: its protocol, pins and log in one file, and the code that reproduces it."""

from timezero.workspace.code import python_code
from timezero.workspace.document import Workspace
from timezero.workspace.fingerprints import fingerprint

__all__ = ["Workspace", "fingerprint", "python_code"]
