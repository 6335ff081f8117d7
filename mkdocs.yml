site_name: zipper_mpi
site_description: Rare events and work distributions, far into their tails
use_directory_urls: false  # so that site/index.html works without a server
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
extra_css: [tables.css]
exclude_docs: |
  generate.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/paper.md
      - tutorials/simulation.md
      - tutorials/hairpin.md
  - How to:
      - running.md
      - own-model.md
      - states.md
      - warnings.md
      - cluster.md
      - measured-work.md
      - own-data.md
  - The method:
      - method.md
      - hard-tails.md
      - branches.md
      - other-methods.md
      - theory.md
      - hairpin.md
      - performance.md
  - Reference:
      - glossary.md
      - reference/flags.md
      - reference/python.md
      - reference/exact.md
      - calling.md
      - formats.md
      - text-input.md
      - architecture.md
