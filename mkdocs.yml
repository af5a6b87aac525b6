site_name: natloco_jax
site_description: Find, certify and design the natural and driven gaits of planar robots.
site_dir: build/site
use_directory_urls: false  # so that the site also opens from a folder
strict: true
exclude_docs: |
  *.py
  __pycache__
extra_css: [site/math.css]
hooks: [docs/site/hooks.py]
watch: [README.md, natloco_jax]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.arithmatex: {generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false  # one entry may name several
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - tutorial.md
  - Import a robot: [robots.md, model-files.md, own-mechanism.md, gallery.md]
  - See its gaits: [driven.md, walkers.md, theory.md, methods.md, report.md, bifurcations.md]
  - Improve it: [fit.md, strokes.md, design.md, jax.md, scaling.md]
  - Export its controller: [control.md]
  - Evidence: [paper.md, experiments.md, performance.md]
  - Reference:
      - commands.md
      - reference/natloco.md
      - api.md
      - reference/natloco_jax.md
      - reference/mechanics.md
      - reference/gaits.md
      - reference/plots.md
      - files.md
      - architecture.md
