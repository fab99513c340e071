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
  - Start here: [adopt.md, tutorial.md, planning.md]
  - Tasks:
      - experiments.md
- calibration.md
      - selection.md
      - capacity.md
      - rotas.md
      - staffing.md
      - choosing.md
      - stocks.md
      - inputs.md
      - steady-state.md
      - gradients.md
      - audit.md
      - convexity.md
      - long-runs.md
      - bikes.md
      - call-centres.md
      - ambulances.md
  - Ideas: [intervals.md, continuous.md, discrete.md, sample-average.md, papers.md, architecture.md]
  - Reference:
      - problems.md
      - resources.md
      - measures.md
      - simulation.md
      - command-line.md
      - files.md
      - call-files.md
      - reports.md
      - textbook.md
      - simopt.md
      - glossary.md
      - bibliography.md
  - API: [api/core.md, api/optimizers.md, api/analysis.md, api/models.md]
  - Measured figures:
      - figures.md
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
