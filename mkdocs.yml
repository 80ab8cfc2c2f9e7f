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
  - index.md
  - Studying diffusion:
      - scenarios.md
      - algorithms.md
      - comparing.md
      - design.md
      - faults.md
      - stress.md
      - repair.md
      - clocks.md
      - signals.md
      - radios.md
      - results.md
      - inputs.md
      - extending.md
      - api.md
      - mathematics.md
      - chapter.md
  - Running on real processes:
      - clusters.md
      - live.md
      - performance.md
  - Your own recordings:
      - tutorial.md
      - recording-files.md
      - recordings.md
      - new-places.md
      - models.md
      - flows.md
  - Reference:
      - keys.md
      - combinations.md
      - glossary.md
      - upgrading.md
      - reference/running.md
      - reference/results.md
      - reference/extending.md
      - reference/arrays.md
      - architecture.md
