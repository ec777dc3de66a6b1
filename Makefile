.PHONY: check oldest tutorials upstream

check:
	bash .ci/run

# Needs uv.
oldest:
	uv venv --clear .venv-oldest
	uv pip install -p .venv-oldest --compile-bytecode --resolution lowest-direct -e '.[test]'
	.venv-oldest/bin/pytest -n 2

tutorials:
	.venv/bin/python tools/run_tutorials.py

# Downloads the source release of qiskit-experiments, and runs its tomography tests on our classes.
upstream:
	.venv/bin/pip install --quiet -e '.[upstream]'
	.venv/bin/python tools/upstream_tests.py -n 2
