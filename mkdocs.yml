site_name: scara
site_description: Design, simulate and run covariate-adjusted response-adaptive clinical trials
theme:
  name: readthedocs
  highlightjs: false
extra_css: [manual.css]
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
exclude_docs: |
  /hooks/
  *.py
hooks:
  - docs/hooks/fields.py
  - docs/hooks/gallery.py
  - docs/hooks/limits.py
  - docs/hooks/reference.py
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
      pygments_style: friendly
  - pymdownx.superfences
plugins:
  - search
  - markdown-exec:
      ansi: off
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 2
            docstring_section_style: list
            members_order: source
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_attribute_values: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - case-study.md
  - Gallery:
      - gallery/precision.md
      - gallery/best-of-three.md
      - gallery/biomarker.md
      - gallery/survival.md
      - gallery/ordinal.md
      - gallery/new-rule.md
  - Choosing a design:
      - models.md
      - estimands.md
      - allocation.md
      - stopping.md
      - bayesian.md
      - several-arms.md
      - scenarios.md
      - planning.md
      - simulation.md
      - real-conditions.md
      - compare.md
      - long-runs.md
      - reports.md
  - Real patients:
      - live-trial.md
      - trial-events.md
      - web-service.md
      - tables.md
      - table-checks.md
      - analysis.md
      - rerandomisation.md
  - Extending:
      - plugins.md
      - writing-a-model.md
      - conformance.md
  - Reference:
      - design-file.md
      - cli.md
      - upgrading.md
      - api.md
      - reference/core.md
      - reference/plugins.md
      - reference/testing.md
      - reference/report.md
  - Evidence:
      - method.md
      - theorems.md
      - table1.md
      - performance.md
  - Development:
      - architecture.md
      - contributing.md
