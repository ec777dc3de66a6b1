"""Stand-ins for devices. Neither opens a socket."""

import itertools
import json
from math import prod

import numpy as np
from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models as wire
from qiskit.providers import BackendV2, JobStatus, JobV1, Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, RuntimeJobV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0
from qiskit_ibm_runtime.utils.backend_decoder import configuration_from_server_data


class Cloud:
    """What IBM's real client classes take for their server.

    `script[job_id]` lists what the next polls meet: a status, or an exception to raise.
    """

    _instance = "test"

    def __init__(self, noise=None):
        self.noise, self.requests, self.script, self._fake = noise, {}, {}, FakeManilaV2()
        self.service = object.__new__(_Account)
        vars(self.service).update(
            cloud=self,
            _channel="ibm_quantum_platform",
            _active_api_client=self,
            _api_clients={self._instance: self},
        )
        described = self._fake._load_json(self._fake.conf_filename)
        configuration = configuration_from_server_data(described, use_fractional_gates=False)
        self.backend = IBMBackend(configuration, self.service, self, instance=self._instance)
        self.backend.options.use_fractional_gates = False

    def jobs(self):
        return [self.service.job(job_id) for job_id in self.requests]

    def executions(self):
        programs = (self._program(job_id)[0] for job_id in self.requests)
        return [p.shots * sum(prod(item.shape) for item in p.items) for p in programs]

    def program_run(self, params, backend_name, **_):
        self.requests[job_id := f"job{len(self.requests)}"] = json.dumps(params)
        return {"id": job_id, "backend": backend_name}

    def job_get(self, job_id, **_):
        event = next(iter(self.script.get(job_id, ())), "Completed")
        if self.script.get(job_id) and event != "Failed":
            self.script[job_id].pop(0)
        if isinstance(event, Exception):
            raise event
        return {"id": job_id, "state": {"status": event, "reason": None}}

    def job_results(self, job_id):
        if self.script.get(job_id) == ["Failed"]:
            return "the fridge warmed up"
        program, request = self._program(job_id)
        for item in program.items:
            getattr(getattr(item, "samplex", None), "finalize", bool)()
            if item.circuit.num_parameters == 0:
                item.circuit_arguments = None
        found = run_quantum_program(
            AerSimulator(noise_model=self.noise), program, SimulatorOptions()
        )
        packed = (
            {k: CompressedTensorModel.from_numpy(np.asarray(v)) for k, v in item.items()}
            for item in found
        )
        return wire.QuantumProgramResultModel(
            semantic_role=request.semantic_role,
            passthrough_data=request.passthrough_data,
            metadata={"chunk_timing": []},
            data=[wire.QuantumProgramResultItemModel(results=item, metadata={}) for item in packed],
        ).model_dump_json()

    def job_metadata(self, job_id):
        return {}

    def backend_properties(self, *_, **__):
        return self._fake._load_json(self._fake.props_filename)

    def backend_status(self, name):
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "0", **status}

    def _program(self, job_id):
        request = wire.ParamsModel.model_validate_json(self.requests[job_id])
        return quantum_program_from_2_0(request)[0], request.quantum_program


class _Account(QiskitRuntimeService):
    def job(self, job_id):
        return RuntimeJobV2(self.cloud.backend, self.cloud, job_id, "executor", self)

    def backend(self, *_, **__):
        return self.cloud.backend

    def _get_api_client(self, instance=None):
        return self.cloud

    def _check_instance_usage(self):
        return None


class OtherVendor(BackendV2):
    """Has `run` and nothing else. Each CZ depolarises by 0.2, so a Bell state reads 0.85."""

    max_circuits = None
    _numbers = itertools.count()

    def __init__(self, keeps_metadata=True):
        super().__init__(name="other")
        self.keeps_metadata, self.calls = keeps_metadata, []
        self._line = GenericBackendV2(4, ["u", "cz"], coupling_map=[[0, 1], [1, 2], [2, 3]], seed=0)

    @property
    def target(self):
        return self._line.target

    @classmethod
    def _default_options(cls):
        return Options(shots=1500)

    def run(self, circuits, **options):
        self.calls.append(options)
        noise = NoiseModel(["u", "cz"])
        noise.add_all_qubit_quantum_error(depolarizing_error(0.2, 2), "cz")
        simulator = AerSimulator(noise_model=noise, seed_simulator=len(self.calls))
        result = simulator.run(circuits, shots=options.get("shots", self.options.shots)).result()
        for index, part in enumerate(() if self.keeps_metadata else result.results):
            part.data.counts, part.header = dict(result.get_counts(index)), None
        return _Finished(self, f"other{next(self._numbers)}", result=result)


class _Finished(JobV1):
    def submit(self):
        raise NotImplementedError

    def status(self):
        return JobStatus.DONE

    def result(self):
        return self.metadata["result"]


def fractional_device(reset=True):
    """Three qubits with both cz and rzz, which transpile as IBM's fractional gates do."""
    device, gates = FakeManilaV2(), ["rz", "sx", "x", "cz", "rzz", "rx"]
    device._target = target = Target(num_qubits=3)
    pairs = [[0, 1], [1, 0], [1, 2], [2, 1]]
    generic = GenericBackendV2(3, list(gates), coupling_map=pairs, seed=1).target
    for name in [*gates, "measure", "delay", *["reset"] * reset]:
        target.add_instruction(generic.operation_from_name(name), dict(generic[name]))
    device.get_translation_stage_plugin = lambda: "ibm_dynamic_and_fractional"
    return device
