site_name: polarlambda
site_description: Coded computation on AWS Lambda
site_dir: build/site
use_directory_urls: false # So that the site opens from disk too.
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks: [infra/docs_hooks.py]

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [client, lambdas]
          options:
            docstring_style: numpy
            docstring_section_style: list
            # Shapes and defaults are prose in our docstrings, and some parameters are described once for a whole module.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            preload_modules: [polarlambda_core]
            filters: ["!^_", "^__(matmul|getitem)__$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - mkdocs-click
  - toc: { permalink: true, toc_depth: 4 }
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
          format: !!python/name:pymdownx.superfences.fence_code_format

nav:
  - Home: index.md
  - Learning:
      - tutorial.md
      - how-it-works.md
      - example-eofs.md
      - example-kernel-ridge.md
      - example-gravity-inversion.md
      - glossary.md
  - Tasks:
      - encoding.md
      - computing.md
      - warm.md
      - planning.md
      - deploying.md
      - paper.md
  - Reference:
      - api.md
      - command.md
      - files.md
      - accuracy.md
      - faults.md
      - performance.md
  - Internals:
      - architecture.md
      - method.md
      - internals.md
      - format.md

not_in_nav: /examples/
