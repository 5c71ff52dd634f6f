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
            filters:
              - "!^_"
              - "!^(allows|applied|as_formulas|baseline_setting|breaches|by_carrier|called|check)$"
              - "!^(check_unchanged|checked|checked_coefficients|coloured|designed|drawn.*|ever_uncertain)$"
              - "!^(fingerprint|first_values|for_nodes|form|formulas|found_bound|hardware_key|heard_at|holds|in_chunks)$"
              - "!^(in_cvxpy|in_slots|inequalities|inner_listeners|interior|internals|is_in_algebra|key)$"
              - "!^(keywords|layout|linked_errors|links|mixed|mixing|moved|nearest|nodes|normalised)$"
              - "!^(on_carriers|only_lowers|outputs|perturbed|placed.*|plain|raised|records|reflection|scale)$"
              - "!^(score|setting_name|setting_of|side|state|through|traits|turns|typical|units|unscored)$"
              - "!^(unwhitened|usual|values|values_of|variables|where|wiring|with_bare_errors|with_formulas)$"
              - "!^(without_eavesdroppers)$"
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start: index.md
  - cookbook.md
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
      - slots.md
      - own-rates.md
      - own-design.md
      - sweeps.md
      - studies.md
      - files.md
      - command-line.md
  - Reference:
      - glossary.md
      - combinations.md
      - interface.md
      - performance.md
  - Inside:
      - method.md
      - proof.md
      - development.md
