site_name: fairstream
site_description: A Monte Carlo laboratory for MIMO interference networks
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /source/

theme:
  name: material
  font: false  # the site loads nothing from the network
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [sim]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_", "!^(Numbers|budget|recorded_inputs|source_of)$"]  # not public

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Getting started:
      - Your first study: index.md
      - Your own method: tutorial.md
  - How-to guides:
      - Run studies: commands.md
      - Make figures and tables: figures.md
      - Read results: results.md
      - Use Python: python.md
      - Use your own channels: channel-files.md
      - Write formulas: formulas.md
      - Use side information: side-information.md
      - Debug a method: debugging.md
      - Run on a cluster: cluster.md
  - Gallery:
      - Examples: gallery.md
      - The paper, reproduced: reproduction.md
      - Beyond the paper: beyond.md
      - Notebooks: source/notebooks.md
  - Concepts:
      - The model: model.md
      - Channels: channels.md
      - Networks: networks.md
      - Uplinks and massive MIMO: uplinks.md
      - Algorithms: algorithms.md
      - Fairness rules: fairness.md
      - Statistics: statistics.md
      - Reruns: reruns.md
  - Reference:
      - The study file: study-file.md
      - Built-in methods: methods.md
      - Your own methods: own-methods.md
      - Columns: glossary.md
      - Python API: api.md
      - Limits: limits.md
      - Speed: speed.md
  - For contributors:
      - Architecture: architecture.md
      - Kernels: contributing/kernels.md
      - Numerical details: contributing/numerics.md
      - Tests: contributing/testing.md
      - Benchmarks: contributing/benchmarks.md
