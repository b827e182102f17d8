"""The report's figures and tables as files of their own."""

import csv
import io
import re
from pathlib import Path

from timezero.base.files import write_atomically, writing
from timezero.display.charts.static import FORMATS, render
from timezero.display.report.blocks import Picture, Sections, Table, Text

_MARK = b"# A copy from the report, which the next report replaces.\n"
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?\d[\d,]*(\.\d+)?")


def write_folder(sections: Sections, folder: Path) -> list[Path]:
    """Each figure as SVG, PNG and PDF and each table as CSV, numbered as there; the protocol; any recipe."""
    blocks = [block for section in sections.values() for block in section]
    contents = {}
    for number, picture in enumerate((block for block in blocks if isinstance(block, Picture)), 1):
        for format in FORMATS:
            contents[f"figure-{number:02}-{_slug(picture.name)}.{format}"] = render(picture.spec, format)
    for number, table in enumerate((block for block in blocks if isinstance(block, Table)), 1):
        contents[f"table-{number:02}-{_slug(table.name)}.csv"] = as_csv(table)
    with writing(folder):
        for text in (block for block in blocks if isinstance(block, Text) and block.file):
            contents[_free(folder, text.file)] = _MARK + text.text.encode()
        folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        write_atomically(folder / name, content)
    return [folder / name for name in contents]


def _free(folder: Path, name: str) -> str:
    """`name`, unless that is the user's own file, whose ids and comments the report's copy would lack."""
    while (folder / name).exists() and not (folder / name).read_bytes().startswith(_MARK):
        name = f"report-{name}"
    return name


def _slug(name: str) -> str:
    return re.sub(r"[\W_]+", "-", name.lower()).strip("-")[:50] or "untitled"


def as_csv(table: Table) -> bytes:
    """UTF-8 with the mark that Excel needs. Text that a spreadsheet would run gets a leading apostrophe."""
    lines = table.cells if table.data is None else [table.data.columns, *table.data.fill_nan(None).rows()]
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in line] for line in lines)
    return text.getvalue().encode("utf-8-sig")


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell
