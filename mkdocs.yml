site_name: cvxsec
site_description: Secure multi-antenna transmit design
theme:
  name: readthedocs
  highlightjs: false
extra_css: [style.css]
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/docstrings.py]
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_", "!^(state|inequalities|is_in_algebra|called|applied|only_lowers|holds|checked|nearest|allows|moved|coloured|in_chunks)$"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start: index.md
  - gallery.md
  - matlab.md
  - Guide:
      - solving.md
      - models.md
      - objectives.md
      - constraints.md
      - quantities.md
      - uncertain.md
      - channels.md
      - hardware.md
      - formulas.md
      - own-rates.md
      - own-design.md
      - sweeps.md
      - studies.md
      - files.md
      - command-line.md
  - Reference:
      - combinations.md
      - interface.md
      - performance.md
  - Inside:
      - method.md
      - proof.md
      - development.md
