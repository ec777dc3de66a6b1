"""The arguments of the command ``qiskit-projfgd``.

This module stands outside the package, so that --help need not wait for Qiskit to be imported.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

_ORDERS = ("q0-right", "q0-left")
_OUTCOMES = ("auto", "binary", "decimal", "counts", "shots")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        from qiskit_projfgd.cli.commands import run

        run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("qiskit-projfgd: interrupted.", file=sys.stderr)
        return 130
    except Exception as error:
        message = printable(str(error)) or type(error).__name__
        print(f"qiskit-projfgd: error: {message}", file=sys.stderr)
        return 1
    return 0


def printable(text: str) -> str:
    """The text with its control characters spelt out, so that a terminal cannot obey them."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode()
        for letter in text
    )


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qiskit-projfgd", description="Quantum tomography of states, processes and noise."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version(parser.prog)}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary, add_arguments in (
        ("fit", "fit a state to a file of measurements", _add_fit),
        ("process", "fit a channel to a file of counts", _add_process),
        ("noise", "fit each gate's errors to files of counts", _add_noise),
        ("bases", "list the bases to measure, one to a line", _add_bases),
        ("demo", "run tomography of a random circuit on Aer", _add_demo),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_arguments(command)
        command.add_argument(
            "--seed", type=_natural, metavar="N", help="seed of all random choices"
        )
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def _add_fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="counts, probabilities or expectation values")
    add("--target", metavar="FILE", help="OpenQASM 2 or 3, QPY, a state vector or a saved state")
    add("--rank", type=_rank, default="auto", help="auto (the default) or a number")
    add(
        "--model",
        choices=("low_rank", "chain", "network"),
        help="default: low_rank up to 20 qubits",
    )
    add("--coupling-map", metavar="FILE", help="the pairs of qubits that a network joins")
    add("--qubits", type=_qubits, metavar="Q,Q", help="fit only these")
    add("--estimate", action="append", default=[], metavar="NAME[:Q,Q]", help="such as purity")
    _add_readout(command)
    add("--by", metavar="COLUMN", help="fit a sweep, with a point for each value of this column")
    add("--output", metavar="FILE", help="save the state, or with --by the table as CSV")
    add("--plot", metavar="FILE", help="save the summary figure, as .png, .svg or .pdf")
    add("--scheduler", metavar="ADDRESS", help="fit on this Dask cluster")
    add = command.add_argument_group(
        "the size of a chain or a network, which the data choose"
    ).add_argument
    for size in ("bond", "kraus", "window"):
        add(f"--{size}", type=_positive, metavar="N", help="fix it")
        add(f"--max-{size}", type=_positive, metavar="N", help="cap it")
    _add_reading(command)


def _add_process(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="counts by preparation and basis")
    add("--target", metavar="FILE", help="OpenQASM 2 or 3, QPY, or a unitary matrix as .npy")
    add("--rank", type=_rank, default="auto", help="auto (the default) or a number")
    _add_readout(command)
    add("--output", metavar="FILE", help="save the Choi matrix as .npy")
    _add_reading(command)


def _add_readout(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--readout", metavar="FILE", help="each qubit's matrix, from mthree or a noise fit too")
    add("--readout-qubits", type=_qubits, metavar="Q,Q", help="which of its qubits were read")


def _add_noise(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", nargs="+", metavar="FILE", help="counts in Pauli bases, a file for each circuit")
    add("--circuit", action="append", required=True, metavar="FILE", help="as it ran, for each")
    add("--output", metavar="FILE", help="save the fit, for NoiseFit.load")
    add("--table", metavar="FILE", help="save every rate as CSV")
    add("--plot", metavar="FILE", help="save the device's map, as .png, .svg or .pdf")
    _add_reading(command)


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading the file").add_argument
    add("--shots", type=_positive, metavar="N", help="shots per basis, for probabilities")
    add("--basis-order", choices=_ORDERS, default=_ORDERS[0], help="of labels (default: q0-right)")
    add("--bit-order", choices=_ORDERS, default=_ORDERS[0], help="of outcomes (default: q0-right)")
    add(
        "--outcomes", choices=_OUTCOMES, default="auto", help="what 10, or a list of numbers, means"
    )
    add("--bases", metavar="FILE", help="for a file without labels: labels, or unitaries as .npy")
    add("--basis-numbers", metavar="XYZ", help="the letters that the numbers 0, 1 and 2 stand for")
    add("--decimal", choices=("auto", "point", "comma"), default="auto", help="the decimal mark")
    add(
        "--select",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="a column, sheet or key, or the rows with a value",
    )


def _add_bases(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("source", metavar="QUBITS|FILE", help="a number of qubits, or a circuit or state vector")
    add("--coupling-map", metavar="FILE", help="the pairs of qubits that a network joins")
    add("--count", type=_positive, metavar="N", help="default: as many as an experiment takes")
    add("--basis-order", choices=_ORDERS, default=_ORDERS[0], help="of labels (default: q0-right)")


def _add_demo(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--qubits", type=_positive, default=10, metavar="N", help="default: 10")
    add("--shots", type=_positive, default=1000, metavar="N", help="per basis (default: 1000)")
    add("--plot", metavar="FILE", help="save the summary figure, as .png, .svg or .pdf")


def _natural(text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be a whole number from {least}, got {text!r}")
    return int(text)


def _positive(text: str) -> int:
    return _natural(text, 1)


def _qubits(text: str) -> list[int]:
    return [_natural(part) for part in text.replace(",", " ").split()]


def _rank(text: str) -> int | str:
    return text if text == "auto" else _positive(text)
