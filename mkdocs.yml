site_name: qiskit-projfgd
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - migrating.md
  - models.md
  - bases-and-shots.md
  - results.md
  - backends.md
  - process.md
  - command-line.md
  - files.md
  - storage.md
  - cluster.md
  - method.md
  - statistics.md
  - chain-method.md
  - limits.md
  - benchmarks.md
  - api.md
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
            filters: ["!^_"]
