"""Vega for the browser, from the installed `vl-convert` and never from the network."""

import gzip
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version

import ipywidgets as w
import traitlets
from platformdirs import user_cache_path

from timezero import InputError
from timezero.for_panels import write_atomically


class Bundle(w.Widget):
    """The gzipped script, sent once and shared by every chart of a kernel."""

    code = traitlets.Bytes().tag(sync=True)
    is_shared = True

    def fill(self) -> None:
        if not self.code:
            self.code = compressed_script()


@cache
def shared_bundle() -> Bundle:
    return Bundle()


def compressed_script() -> bytes:
    """Making it takes seconds, so it is kept on disk. A damaged or unwritable cache only costs that time."""
    path = user_cache_path("timezero") / f"vega-{version('vl-convert-python')}.js.gz"
    with suppress(OSError, EOFError, zlib.error):
        if gzip.decompress(code := path.read_bytes()):
            return code
    import vl_convert

    code = gzip.compress(vl_convert.javascript_bundle("export {vegaEmbed}").encode())
    with suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, code)
    return code
