site_name: geoproc
site_dir: build/site
strict: true
use_directory_urls: false  # so that the pages open as files

theme:
  name: material
  font: false  # which would be fetched from the web
  features: [navigation.sections, navigation.footer]

validation:
  anchors: warn
  omitted_files: warn

exclude_docs: "*.py"
hooks: [docs/hooks.py]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members: false
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }

nav:
  - index.md
  - Learn: [tutorial.md, vinton.md, gallery.md]
  - How to: [howto.md, acceptance.md, operating.md, prefect.md, notebooks.md]
  - Methods:
      [ftg.md, audit.md, instruments.md, interpreting.md, model.md, estimators.md, seismic.md, logs.md, references.md]
  - Look up: [reference.md, settings.md, formats.md, outputs.md, conventions.md, figures.md]
  - contributing.md
