site_name: hjbstop
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [scripts/site_hooks.py]
watch: [README.md]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_", "^__call__$"]
            separate_signature: true
            merge_init_into_class: true
            members_order: source

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - terms.md
  - Worked examples:
      - examples/american-option.md
      - examples/household.md
      - examples/reachable-set.md
      - examples/convergence.md
      - gallery.md
  - Writing a problem:
      - spec.md
      - answers.md
      - edges.md
      - moves.md
      - mesh-files.md
      - limits.md
  - Solving it:
      - commands.md
      - results.md
      - uncertainty.md
      - paths.md
      - choosing.md
      - trouble.md
      - gpu.md
      - cluster.md
      - python.md
      - own-method.md
      - api.md
  - Background:
      - method.md
      - performance.md
      - architecture.md
      - citing.md
      - CHANGELOG.md
