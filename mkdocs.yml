site_name: jaxform
site_dir: build/manual
use_directory_urls: false
theme:
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            heading_level: 2
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            filters: ["!^_", "^__call__$"]
nav:
  - Start:
      - index.md
      - conventions.md
      - scenarios.md
      - results.md
      - notebooks.md
  - Missions:
      - orbit-fit.md
      - reconfiguration.md
      - formation-keeping.md
      - electrochromic.md
      - drag-phasing.md
      - tetrahedron.md
      - sails.md
      - slot-sequence.md
      - dust-phasing.md
      - libration-deployment.md
  - Your own problems:
      - planning.md
      - propagation.md
      - forces.md
      - environment.md
      - files.md
      - optimal-control.md
      - indirect.md
      - low-thrust.md
      - studies.md
  - Evidence:
      - validation.md
      - performance.md
      - limits.md
      - architecture.md
  - API reference:
      - api/verbs.md
      - api/missions.md
      - api/orbits.md
      - api/models.md
      - api/methods.md
