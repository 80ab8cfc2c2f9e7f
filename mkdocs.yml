site_name: netsim
site_description: In-network learning of graph signals
use_directory_urls: false # so that the site can be read from the disk

theme:
  name: material
  font: false # which would be fetched from another host
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_", "!^model_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - tutorial.md
      - scenarios.md
      - glossary.md
  - Guides:
      - inputs.md
      - recordings.md
      - algorithms.md
      - faults.md
      - results.md
      - extending.md
      - clusters.md
      - live.md
      - api.md
  - Background:
      - mathematics.md
      - chapter.md
      - performance.md
      - architecture.md
  - Reference:
      - keys.md
      - reference/running.md
      - reference/results.md
      - reference/extending.md
      - reference/arrays.md
