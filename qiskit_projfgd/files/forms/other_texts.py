"""Naming the forms that are not read, with the way out of each."""

import re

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
_LABEL = re.compile(r"\"(?:[XYZ]+|m_idx|(?i:basis|bases|pauli\w*))\"")


def binary_form(opening: bytes) -> str | None:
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
    if (message := vendor_form(text)) is not None:
        return message
    sample = text[:_SAMPLE]
    if (
        len(_YAML_LINE.findall(sample)) > sample.strip().count("\n") * 0.8
        and sample.lstrip()[0] not in "[{"
    ):
        return (
            "it is YAML, which is not read. Convert it with json.dump(yaml.safe_load(file), out)."
        )
    if len(set(found := _POLARISATION.findall(sample))) > 2 and len(found) > sample.count("\n") / 2:
        return (
            "it holds polarisation projectors, which are not read. Write each as a basis and an "
            "outcome: H and V are 0 and 1 of Z, D and A those of X, and R and L those of Y, in the "
            "order that your convention sets. Every outcome of a basis is needed."
        )
    if sample.lstrip().startswith("<"):
        return f"it is XML or HTML, which is not read. Save the counts as CSV or as {_AS_JSON}."
    return None
