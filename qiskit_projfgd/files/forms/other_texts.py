"""Dicts and lists as Python prints them, which are never run, and forms that are not read."""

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


_SAMPLE = 20_000
_AS_JSON = 'JSON such as {"XZ": {"01": 12}}'
_SIGNATURES = {
    b"\x80": "a Python pickle, which could run code if it were opened",
    b"\x89HDF": "HDF5",
    b"PAR1": "Parquet",
    b"MATLAB": "a MATLAB file",
    b"\x1f\x8b": "compressed with gzip",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"QISKIT": "QPY, which holds circuits and no results",
}
_VENDORS = {
    "Amazon Braket": r'"(?:braketSchemaHeader|measuredQubits|taskMetadata)"',
    "Cirq": r'"cirq_type"',
    "Rigetti": r'"(?:readout_data|readout_values)"',
    "pytket or Quantinuum": r'"shots": *\{\s*"(?:width|array)"|"machine": *"H\d',
    "IonQ": r'"(?:target|backend)": *"(?:qpu\.|ionq)|"data": *\{\s*"histogram"',
    "Azure Quantum": r'"(?:Histogram|DataFormat)"',
}
_YAML_LINE = re.compile(r"(?m)^ *(?:- +)?['\"]?[\w. -]+['\"]?:(?: |$)")
_POLARISATION = re.compile(r"(?<![^\s,;\"'|])[HVDARL]+(?![^\s,;\"'|:])")
_GATE_SEQUENCE = re.compile(r"(?m)^(?:\{\}|[(\[]*G[a-z]\w*)\S*[ \t]+\d")
_LABEL = re.compile(r"\"(?:[XYZ]+|m_idx|(?i:basis|bases|pauli\w*))\"")


def binary_form(opening: bytes) -> str | None:
    """A message if a file's first bytes show a form that is not read."""
    for signature, form in _SIGNATURES.items():
        if opening.startswith(signature) and (signature != b"\x80" or opening[1:2] <= b"\5"):
            return f"it is {form}. Load it yourself, and save the counts as CSV or {_AS_JSON}."
    return None


def vendor_form(text: str) -> str | None:
    """A vendor's own JSON, to which no labels were added."""
    for vendor, pattern in _VENDORS.items():
        if re.search(pattern, text[:_SAMPLE]) and not _LABEL.search(text):
            return (
                f"it is {vendor} JSON, which does not say in which bases it was measured. Load it "
                f"with that toolkit, and save each basis's counts as {_AS_JSON}. Mind the order "
                "of the qubits: see --bit-order."
            )
    return None


def text_form(text: str) -> str | None:
    """For a file that could not be read, a better message if its form is a known one."""
    message = vendor_form(text)
    if message is not None:
        return message
    sample = text[:_SAMPLE]
    if (
        len(_YAML_LINE.findall(sample)) > sample.strip().count("\n") * 0.8
        and sample.lstrip()[0] not in "[{"
    ):
        return (
            "it is YAML, which is not read. Convert it with json.dump(yaml.safe_load(file), out)."
        )
    found = _POLARISATION.findall(sample)
    if len(set(found)) > 2 and len(found) > sample.count("\n") / 2:
        return (
            "it holds polarisation projectors, which are not read. Write each as a basis and an "
            "outcome: H and V are 0 and 1 of Z, D and A those of X, and R and L those of Y, in the "
            "order that your convention sets. Every outcome of a basis is needed."
        )
    if len(_GATE_SEQUENCE.findall(sample)) > sample.strip().count("\n") / 3:
        return (
            "it lists sequences of gates, as pyGSTi's data sets do, and those are not read. What "
            f"is read are counts by Pauli basis, as CSV or as {_AS_JSON}."
        )
    if sample.lstrip().startswith("<"):
        return f"it is XML or HTML, which is not read. Save the counts as CSV or as {_AS_JSON}."
    return None
