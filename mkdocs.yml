site_name: jaxalign
site_description: Fast EEG alignment and cross-subject decoding studies in JAX
strict: true
use_directory_urls: false  # so that the site also opens from disk

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: |
  scripts/

hooks: [docs/scripts/site_hook.py]

theme:
  name: material
  font: false  # the default fonts would come from another host
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search

nav:
  - index.md
  - tutorial.md
  - Data:
      - own-data.md
      - data.md
  - Studies:
      - studies.md
      - own-method.md
      - labels.md
      - evaluation.md
      - reports.md
  - Methods:
      - methods.md
      - training.md
  - Beyond a study:
      - decoding.md
      - moving.md
  - Measurements:
      - results.md
      - speed.md
  - Reference:
      - options.md
      - api.md
      - formats.md
      - architecture.md
