"""Python that reproduces a result, without the ids and the folders that it names."""

import ast
from collections.abc import Callable, Iterable
from typing import TypeGuard

from timezero.protocol.withholding import TEXT, text_without_ids

_TESTS = {"is_in", "isin", "is_between", "between", "eq", "ne"}


def public_code(code: str, id_column: str, known: Callable[[str], str] = str) -> str:
    """Python without the ids in its conditions, formulas, lists of `ids` and tests of the id column.

    `known` gives what stands in a report for any other text, such as a recipe's reason or a file's path.
    """
    try:
        tree = ast.parse(code)
    except (SyntaxError, ValueError, RecursionError):
        return text_without_ids(code, id_column)

    def reads_ids(node: ast.AST) -> bool:
        names = (getattr(part, "attr", getattr(part, "value", None)) for part in ast.walk(node))
        return any(isinstance(name, str) and name.casefold() == id_column.casefold() for name in names)

    def lists_of_ids(node: ast.AST) -> list[ast.expr]:
        if isinstance(node, ast.Dict):
            pairs = zip(node.keys, node.values, strict=True)
            return [value for key, value in pairs if getattr(key, "value", None) == "ids"]
        return [node.value] if isinstance(node, ast.keyword) and node.arg == "ids" else []

    def is_step(node: ast.AST) -> TypeGuard[ast.Dict]:
        return isinstance(node, ast.Dict) and any(getattr(key, "value", None) == "step" for key in node.keys)

    def edits(node: ast.AST) -> Iterable[tuple[ast.expr, str]]:
        method = node.func if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) else None
        is_test = isinstance(node, ast.Compare) or (method is not None and method.attr in _TESTS)
        if is_test and isinstance(node, ast.expr) and reads_ids(node):
            yield node, repr(TEXT)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            if (clean := text_without_ids(known(node.value), id_column)) != node.value:
                yield node, repr(clean)
        else:
            listed = lists_of_ids(node)
            found = [(each, repr(TEXT)) for each in listed]
            found += [
                edit for child in ast.iter_child_nodes(node) if child not in listed for edit in edits(child)
            ]
            if found and is_step(node) and (flat := ast.unparse(node)) != ast.get_source_segment(code, node):
                # A step's layout would say how many ids it held.
                found = [(node, public_code(flat, id_column, known))]
            yield from found

    lines = code.encode().splitlines(keepends=True)  # The tree counts columns in bytes.
    for node, text in sorted(edits(tree), key=lambda edit: (-edit[0].lineno, -edit[0].col_offset)):
        first, last = node.lineno - 1, (node.end_lineno or node.lineno) - 1
        before, after = lines[first][: node.col_offset], lines[last][node.end_col_offset :]
        lines[first : last + 1] = [before + text.encode() + after]
    return b"".join(lines).decode()
