"""The command on other people's files."""

import json
from pathlib import Path

import pytest
from qiskit.qpy import QPY_VERSION

from qiskit_projfgd import read_measurements


def is_from_a_later_qiskit(name):
    return str(name).endswith(".qpy") and Path(name).read_bytes()[len("QISKIT")] > QPY_VERSION


def test_each_toolkit_file_gives_its_result_or_message(shared, command, monkeypatch):
    if not (shared / "toolkits").is_dir():
        pytest.skip("the toolkits' files are absent")
    monkeypatch.chdir(shared / "toolkits")
    for case in json.loads((shared / "toolkits/expected.json").read_text()):
        flags = "--target", "target.qasm", "--seed", 1, "--json", *case.get("flags", ())
        if any(map(is_from_a_later_qiskit, flags)):
            continue
        status, report, errors = command("fit", case["file"], *flags)
        if status:
            words = case.get("error_names") or case.get("or_error_names")
            assert words, (case, errors)
            assert all(word in errors.replace(case["file"], "").lower() for word in words), errors
        else:
            assert report["fidelity"] >= case.get("at_least", 2), case
        if case.get("has_stderr"):
            assert read_measurements(case["file"]).stderr is not None


def test_each_listed_form_gives_its_result_or_message(shared, command):
    folder = shared / "formats"

    def fit(name, *flags):
        target = folder / "target.qasm"
        return command("fit", folder / name, "--target", target, "--seed", 1, "--json", *flags)

    clean = fit("clean.json")[1]["fidelity"]
    assert clean == pytest.approx(0.99, abs=0.005)
    for case in json.loads((folder / "expected.json").read_text()):
        status, report, errors = fit(case["file"], *case.get("flags", ()))
        assert (status != 0) == ("error_names" in case), (case, errors)
        if "within" in case:
            assert report["fidelity"] == pytest.approx(clean, abs=case["within"]), case
            assert not report["warnings"], case
        for word in case.get("error_names", []) + case.get("warning_names", []):
            assert word in errors.replace(case["file"], ""), (case, errors)


def test_every_hardware_run_fits(shared, command):
    paths = sorted((shared / "hardware").glob("*/*.json"))
    assert paths
    for path in paths:
        status, report, errors = command("fit", path, "--target", path, "--json")
        assert status == 0, errors
        assert bool(report["warnings"]) == ("partial" in path.parent.name), path


@pytest.mark.parametrize(
    ("column", "twin"), [("expectation", "bell-calibrated"), ("raw_expectation", "bell-raw")]
)
def test_a_lab_file_with_two_sets_of_values_asks_which(shared, command, column, twin):
    folder = shared / "hardware" / "rigetti-2q"
    table, twin = folder / "bell-state-tomography.csv", folder / f"{twin}.json"
    status, _, errors = command("fit", table)
    assert status == 1
    assert "--select" in errors
    assert column in errors
    chosen = command("fit", table, "--select", column, "--target", twin, "--json")[1]
    expected = command("fit", twin, "--target", twin, "--json")[1]
    assert chosen["eigenvalues"] == pytest.approx(expected["eigenvalues"], abs=1e-5)
    assert chosen["fidelity"] == pytest.approx(expected["fidelity"], abs=1e-5)


def test_two_settings_and_an_mthree_calibration(shared, command, monkeypatch):
    monkeypatch.chdir(shared / "faults")
    _, report, errors = command("fit", "two-settings.json", "--target", "cluster8.qasm", "--json")
    found = report["fidelity_to_report"]
    assert found["method"] == "bound"
    assert found["value"] - found["error"] == pytest.approx(0.755, abs=0.002)
    assert found["value"] + found["error"] == pytest.approx(0.877, abs=0.002)
    assert "only bound the fidelity" in errors
    flags = "--target", "pair.qasm", "--readout", "mthree-calibration.json", "--json"
    found = command("fit", "pair-misread.json", *flags)[1]["fidelity_to_report"]
    assert 1 - found["value"] < 2 * found["error"] < 0.03
