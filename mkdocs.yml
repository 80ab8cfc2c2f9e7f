# For Zensical, which `make docs` runs.
site_name: netsim
site_description: In-network learning of graph signals
use_directory_urls: false

theme:
  font: false # which would be fetched from another host
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false # it cannot see the fields of a named tuple or a pydantic model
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
      - new-places.md
      - models.md
      - algorithms.md
      - signals.md
      - faults.md
      - radios.md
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
