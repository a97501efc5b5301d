site_name: atsmjax
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - choosing.md
  - data.md
  - Models:
      - gaussian.md
      - spanned.md
      - unspanned.md
      - continuous.md
      - observable.md
      - nelson-siegel.md
      - shadow.md
      - regimes.md
  - estimation.md
  - analysis.md
  - output.md
  - simulation.md
  - scaling.md
  - replication.md
  - performance.md
  - troubleshooting.md
  - api.md
  - architecture.md
