site_name: mqrlr
site_description: Calibrated quantiles and scenario paths for wind and solar plants
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
  collapse_navigation: true
  sticky_navigation: false
extra_css:
  - manual.css
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks:
  - scripts/manual_hooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - index.md
  - tutorial.md
  - How to:
      - how-to/weather.md
      - how-to/solar.md
      - how-to/outages.md
      - how-to/money.md
      - how-to/book.md
      - how-to/decisions.md
      - how-to/train.md
      - how-to/vendor.md
      - how-to/databases.md
      - how-to/web.md
      - how-to/warnings.md
      - how-to/deploy.md
      - how-to/own-model.md
  - Reference:
      - input.md
      - models.md
      - comparing.md
      - feed.md
      - markets.md
      - notices.md
      - fleets.md
      - formats.md
      - options.md
      - api.md
      - glossary.md
  - Measurements:
      - accuracy.md
      - performance.md
      - reproduction.md
  - architecture.md
