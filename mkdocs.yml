site_name: cobaya_modal
theme: readthedocs
# Pages keep their folder, so that <img> tags work as they do on a git host.
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
not_in_nav: /repository/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - tutorial.md
  - glossary.md
  - limits.md
  - Guide:
      - measuring.md
      - redshift_space.md
      - surveys.md
      - formats.md
      - clusters.md
      - fitting.md
      - models.md
      - joint.md
      - priors.md
      - emulator.md
      - own_setup.md
      - tables.md
      - forecasts.md
      - primordial.md
      - sampler.md
      - diagnostics.md
      - plots.md
  - Reference:
      - api.md
      - method.md
      - conventions.md
      - gamma.md
      - files.md
      - repository/data/README.md
      - validation.md
      - performance.md
      - papers.md
      - architecture.md
      - terms.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # One entry may describe several arguments, as "kmin, kmax" does.
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
