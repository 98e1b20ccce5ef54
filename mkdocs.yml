site_name: scara
site_description: Design, simulate and run covariate-adjusted response-adaptive clinical trials
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - tutorial.md
  - case-study.md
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
      - api.md
  - Evidence:
      - method.md
      - theorems.md
      - table1.md
      - performance.md
  - Development:
      - architecture.md
      - contributing.md
