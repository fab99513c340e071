site_name: desim
site_dir: build/site
use_directory_urls: false
theme:
  name: material
  font: false # Web fonts would need the network.
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/typed]
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: true
            separate_signature: true
            merge_init_into_class: true
            show_signature_annotations: true
            docstring_options: { warnings: false }
nav:
  - index.md
  - Start here:
      - start/adopt.md
      - start/study.md
      - start/idioms.md
      - start/tutorial.md
      - start/framework.md
      - start/planning.md
  - Tasks:
      - tasks/experiments.md
      - tasks/measures.md
      - tasks/inputs.md
      - tasks/calibration.md
      - tasks/capacity.md
      - tasks/rotas.md
      - tasks/staffing.md
      - tasks/choosing.md
      - tasks/selection.md
      - tasks/stocks.md
      - tasks/steady-state.md
      - tasks/gradients.md
      - tasks/audit.md
      - tasks/convexity.md
      - tasks/long-runs.md
      - tasks/bikes.md
      - tasks/call-centres.md
      - tasks/ambulances.md
  - Methods:
      - methods/intervals.md
      - methods/continuous.md
      - methods/discrete.md
      - methods/sample-average.md
      - methods/papers.md
      - methods/architecture.md
  - Reference:
      - reference/problems.md
      - reference/resources.md
      - reference/simulation.md
      - reference/command-line.md
      - reference/files.md
      - reference/call-files.md
      - reference/reports.md
      - reference/textbook.md
      - reference/simopt.md
      - reference/glossary.md
      - reference/bibliography.md
  - API: [api/core.md, api/optimizers.md, api/analysis.md, api/models.md]
  - Measured figures:
      - figures/index.md
      - figures/core.md
      - figures/search.md
      - figures/staffing.md
      - figures/rotas.md
      - figures/calibration.md
      - figures/guarantees.md
      - figures/inputs.md
      - figures/gradients.md
      - figures/convexity.md
      - figures/workers.md
      - figures/files.md
      - figures/bikes.md
      - figures/call-centres.md
      - figures/ambulances.md
