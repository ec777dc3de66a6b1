"""Dicts and lists as Python prints them. They are parsed, and never run."""

import ast
import re
from typing import Any

from ...execution.memory import require_memory
from ..sources import MAX_NESTING, json_object

_OPENING = re.compile(r"(?:\s|#.*\n)*(?:\w+ *= *)?(?:\w+\()?(?:<class '\w+'>, )?[\[{]")
_CLASS = re.compile(r"<class '[\w.]+'>, ")
# These only dress a value up, as in np.int64(3) or Counter({...}).
_WRAPPERS = re.compile(
    r"(?:np\.|numpy\.)?(?:u?int\d*|float\d*|str_|array|tensor|Counter|Counts|defaultdict|OrderedDict|dict)"
)
# A key in single quotation marks, or in a tuple.
_PYTHON_ONLY = re.compile(r"\{\s*\(?'")
_BYTES_PER_CHARACTER = 300
_SAMPLE = 20_000


def parse_printed(text: str) -> Any:
    """The value, or the list of them if there is one to a line. None for any other text."""
    if not _OPENING.match(text):
        return None
    require_memory(
        _BYTES_PER_CHARACTER * len(text), "Reading printed Python", "Save it with json.dump."
    )
    try:
        statements = ast.parse(_CLASS.sub("", text.strip())).body
    except (SyntaxError, RecursionError, MemoryError, ValueError):
        return None
    values = [_value(getattr(statement, "value", statement), 0) for statement in statements]
    return values[0] if len(values) == 1 else values


def printed_instead(text: str, broken: ValueError) -> Any:
    """The printed Python in a text that failed as JSON, or else the error of what it is."""
    is_python = _PYTHON_ONLY.search(text[:_SAMPLE]) is not None
    try:
        document = parse_printed(text)
    except ValueError:
        if is_python:
            raise
        document = None
    if document is None and is_python:
        raise ValueError("it is printed Python that is cut off or damaged. Save it with json.dump.")
    if document is None:
        raise broken
    return document


def _value(node: Any, depth: int) -> Any:
    if depth >= MAX_NESTING:
        raise ValueError(f"it is nested above the limit of {MAX_NESTING} levels.")
    match node:
        case ast.Constant(str() | int() | float() | None as value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
            return -number
        case ast.List(items) | ast.Tuple(items):
            return [_value(item, depth + 1) for item in items]
        case ast.Dict(keys, items):
            pairs = zip(keys, items, strict=True)
            return json_object(
                [(_key(_value(k, depth + 1)), _value(v, depth + 1)) for k, v in pairs]
            )
        case ast.Call(ast.Name() | ast.Attribute(ast.Name()) as name, [argument]) if (
            _WRAPPERS.fullmatch(ast.unparse(name))
        ):
            return _value(argument, depth + 1)
    raise ValueError(
        f"line {getattr(node, 'lineno', 1)} of the printed Python is not plain data. Long arrays "
        "print with gaps, so save the data with json.dump."
    )


def _key(key: Any) -> str:
    return "".join(map(str, key)) if isinstance(key, list) else str(key)
