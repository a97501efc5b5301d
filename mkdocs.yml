site_name: atsmjax
use_directory_urls: false  # so that the built pages open from a folder, with no server
theme:
  name: material
  font: false  # nothing is loaded from the network
  palette:
    primary: blue grey
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]
watch: [notebooks]
hooks: [scripts/manual.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Start here: index.md
  - Tutorials:
      - notebooks/term-premium.md
      - notebooks/volatility.md
      - notebooks/options.md
      - notebooks/jax.md
  - Worked examples:
      - notebooks/bayesian-bands.md
      - notebooks/lower-bound.md
      - notebooks/monte-carlo.md
  - The papers:
      - notebooks/creal-wu.md
      - notebooks/hamilton-wu.md
      - notebooks/collin-dufresne-goldstein-jones.md
      - notebooks/ait-sahalia-kimmel.md
      - notebooks/kim.md
  - Data:
      - data.md
      - bonds.md
      - surveys.md
      - macro.md
  - Results:
      - premium.md
      - moves.md
      - inflation.md
      - options.md
      - scenarios.md
      - checks.md
      - analysis.md
      - simulation.md
      - evidence.md
      - risk-prices.md
      - evaluation.md
      - output.md
      - troubleshooting.md
  - Models:
      - choosing.md
      - capabilities.md
      - gaussian.md
      - spanned.md
      - unspanned.md
      - continuous.md
      - observable.md
      - nelson-siegel.md
      - shadow.md
      - regimes.md
  - Going further:
      - estimation.md
      - jax.md
      - own-block.md
      - own-model.md
      - scaling.md
      - architecture.md
  - Evidence:
      - replication.md
      - performance.md
  - Reference:
      - api.md
      - reference/functions.md
      - reference/results.md
      - reference/models.md
      - reference/command.md
      - glossary.md
      - bibliography.md
      - changelog.md
