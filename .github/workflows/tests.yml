name: Tests

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Run the README's test command
        shell: bash
        run: |
          command=$(grep -m1 '^python3 -m venv .*pytest' README.md | tr -d '\r')
          if [ "$RUNNER_OS" = Windows ]; then
            command=$(echo "$command" | sed 's|^python3|python|; s|\.venv/bin/|.venv/Scripts/|g')
          fi
          bash -c "$command"
      - name: Run the widest tutorials
        if: runner.os == 'Linux'
        run: .venv/bin/pytest -q -m slow
