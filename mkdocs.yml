site_name: qiskit-projfgd
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - How-to guides:
      - how-to/choose-a-method.md
      - how-to/switch.md
      - how-to/run-on-a-device.md
      - how-to/run-a-study.md
      - how-to/find-the-noise.md
      - how-to/certify-a-wide-state.md
      - how-to/map-a-device.md
      - how-to/process-tomography.md
      - how-to/report-a-result.md
      - how-to/save-and-load.md
      - how-to/use-a-cluster.md
  - Explanations:
      - explanation/direct-fidelity.md
      - explanation/error-bars.md
      - explanation/low-rank-fit.md
      - explanation/chain-and-network.md
      - explanation/noise-fit.md
  - Reference:
      - reference/api.md
      - reference/command-line.md
      - reference/file-formats.md
      - reference/warnings.md
      - reference/limits.md
      - reference/benchmarks.md
      - reference/glossary.md
  - contributing.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            filters: ["!^_", "!^FORMAT$"]
