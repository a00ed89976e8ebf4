site_name: qhl_mps
docs_dir: ../docs
site_dir: ../output/manual
use_directory_urls: false  # so that the pages open straight from the disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
nav:
  - Start: index.md
  - tutorial.md
  - Use:
      - library.md
      - circuits.md
      - counts.md
      - run-file.md
      - results.md
      - clusters.md
      - reference.md
  - Understand:
      - method.md
      - accuracy.md
      - paper.md
      - studies.md
      - benchmarks.md
      - contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: table
            docstring_options: {warn_missing_types: false, warn_unknown_params: false, returns_multiple_items: false}
