site_name: jaxalign
site_description: Fast EEG alignment and cross-subject decoding studies in JAX
strict: true
use_directory_urls: false  # so that the site also opens from disk

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: |
  *.py
  __pycache__/

hooks: [docs/reference.py]

theme:
  name: material
  font: false  # the default fonts would come from another host
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list

nav:
  - index.md
  - tutorial.md
  - How to:
      - own-data.md
      - data.md
      - caps.md
      - studies.md
      - pipelines.md
      - labels.md
      - starting.md
      - reviewers.md
      - figures.md
      - own-method.md
      - decoding.md
      - alignment.md
      - moving.md
      - accelerators.md
  - Explanations:
      - evaluation.md
      - methods.md
      - training.md
      - reports.md
      - results.md
      - speed.md
      - architecture.md
  - Reference:
      - options.md
      - api.md
      - limits.md
      - formats.md
