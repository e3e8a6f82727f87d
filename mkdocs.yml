site_name: jaxform
site_dir: build/manual
use_directory_urls: false
theme:
  font: false
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true, inline_syntax: [dollar], block_syntax: [dollar] }
  - tables
  - tools.equations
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
  - Home: index.md
  - Tutorial:
      - Ten minutes: tutorial.md
      - notebooks.md
  - How-to:
      - Your mission:
          - how-to/scenario.md
          - how-to/fit.md
          - how-to/reconfigure.md
          - how-to/keep.md
          - how-to/propagate.md
      - Your own parts:
          - how-to/force.md
          - how-to/actuator.md
          - how-to/controller.md
          - how-to/control-problem.md
          - how-to/low-thrust.md
      - At scale:
          - how-to/batches.md
          - how-to/compiling.md
          - how-to/peers.md
  - Models and methods:
      - Models:
          - models/relative-motion.md
          - models/forces.md
          - models/environment.md
          - models/safety.md
      - Methods:
          - models/integrators.md
          - models/planning.md
          - models/keeping.md
          - models/orbit-determination.md
          - models/optimal-control.md
      - Missions:
          - models/drag-phasing.md
          - models/electrochromic.md
          - models/tetrahedron.md
          - models/sails.md
          - models/slot-sequence.md
          - models/dust-phasing.md
          - models/libration-deployment.md
  - Reference:
      - Files:
          - reference/keys.md
          - reference/scenarios.md
          - reference/orbit-files.md
          - reference/results.md
          - reference/summaries.md
      - Python:
          - reference/conventions.md
          - reference/api/verbs.md
          - reference/api/missions.md
          - reference/api/orbits.md
          - reference/api/models.md
          - reference/api/methods.md
      - Evidence and design:
          - validation.md
          - performance.md
          - limits.md
          - architecture.md
