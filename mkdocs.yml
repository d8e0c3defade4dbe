# `make docs` has Zensical build the site into site/. Neither building nor reading needs the network.
site_name: dyndemand
site_description: Consumer demand with habits, estimated from loyalty-card and scanner data
use_directory_urls: false # so that site/index.html opens without a server

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as git hosts do

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false # readers list what **options takes; a test checks that
            docstring_section_style: list
            heading_level: 3
            members: false
            members_order: source
            merge_init_into_class: false
            separate_signature: true
            line_length: 80
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - From receipts to a forecast: receipts.md
      - Weekly sales: sales.md
      - Which command answers my question?: questions.md
      - Worked example: example.md
      - From a sweep to a paper: study.md
  - Decide:
      - Review past promotions: review.md
      - Plan a calendar: calendar.md
      - Set regular prices: repricing.md
      - Write rules: rules.md
      - Trim the range: range.md
      - Plan in the browser: planner.md
      - See what a refit changed: refits.md
  - How to:
      - Read your data: data.md
      - Files of sales: sales-files.md
      - Reconcile inputs that disagree: reconciling.md
      - Add displays and mailers: promotions.md
      - Run and sweep: running.md
      - Tune a model: tuning.md
      - Check a fit: checks.md
      - Show results in a paper: results.md
      - Predict: predicting.md
      - Forecast a promotion: forecasting.md
      - Test a price in stores: price-tests.md
      - Target an offer: targeting.md
      - Learn from personal offers: offers.md
      - Stock-outs, baskets and stores (experimental): beyond.md
      - Try scenarios: scenarios.md
      - Model incidence: incidence.md
      - Use instruments: instruments.md
      - Set prices: pricing.md
      - Fit large panels: large.md
      - Write your own model or term: extending.md
      - Recover from faults: faults.md
  - Reference:
      - Python API: api.md
      - The model of stores: sales-model.md
      - Models: models.md
      - Equations: equations.md
      - Trips and days without data: trips.md
      - Inference: inference.md
      - Files: files.md
      - Report: report.md
      - Formats: formats.md
      - Glossary: glossary.md
  - Background:
      - Accuracy: accuracy.md
      - Architecture: architecture.md
      - The paper: paper.md
      - Performance: performance.md
