site_name: pycoflow
site_description: Checked coflow schedules with proven lower bounds
site_dir: out/site
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_labels: false
            heading_level: 3
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            members_order: source
            inherited_members: true
            filters: ["!^_", "!^details$"]
extra_css: [tables.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Install: install.md
  - Concepts: concepts.md
  - Tutorials:
      - Compare a new policy: tutorial-policy.md
      - Analyse a Spark job: tutorial-spark.md
      - Plan a training cluster: tutorial-training.md
  - How-to guides:
      - Read Spark logs: spark.md
      - Read training traces: training.md
      - Describe a cluster and its jobs: clusters.md
      - Calibrate with nccl-tests: calibration.md
      - Read spreadsheets: tables.md
      - Read workflow traces: wfformat.md
      - Describe your network: fabrics.md
      - Meet deadlines: deadlines.md
      - Use priority classes: links.md
      - Make reports and plots: report.md
      - Run experiments: experiments.md
      - Use the Python library: api.md
      - Upgrade: upgrading.md
  - Reference:
      - Command line: command.md
      - Input formats: formats.md
      - Online policies: policies.md
      - Python API: reference.md
      - Benchmarks: benchmarks.md
      - Glossary: glossary.md
  - Explanations:
      - The model: model.md
      - Accuracy: accuracy.md
      - Offline methods: methods.md
      - Lower bounds: bounds.md
      - The paper in the code: paper.md
      - Development: development.md
