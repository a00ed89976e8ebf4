site_name: qhl_mps
docs_dir: ../docs
site_dir: ../output/manual
use_directory_urls: false  # so that the pages open straight from the disk
theme:
  name: material
  font: false  # they would be fetched from the web
  icon: {logo: material/sine-wave}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: material/weather-night, name: Dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: material/weather-sunny, name: Light}
hooks: [mkdocs_hooks.py]
extra_css: [manual.css]
extra:
  generator: false
  polyfills: [search/from_disk.js]  # written by the hooks
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}  # as on GitHub
  - pymdownx.highlight:
      extend_pygments_lang: [{name: qasm, lang: qasm3}]
  - pymdownx.superfences
validation:
  nav: {omitted_files: warn}
nav:
  - Start: index.md
  - Tutorials:
      - tutorial-lattice.md
      - tutorial.md
  - How to:
      - circuits.md
      - steps.md
      - forecast.md
      - improve.md
      - library.md
      - terms.md
      - counts.md
      - clusters.md
  - Method:
      - method.md
      - accuracy.md
      - paper.md
      - studies.md
      - benchmarks.md
  - Reference:
      - reference.md
      - run-file.md
      - openqasm.md
      - results.md
      - warnings.md
      - glossary.md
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
