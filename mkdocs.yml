site_name: jblotto
site_description: Learn to allocate a budget from bandit feedback, in JAX.
use_directory_urls: false
strict: true
exclude_docs: "*.py"
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/hooks.py:Examples]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            merge_init_into_class: true
            show_source: false
            separate_signature: true

nav:
  - Home: index.md
  - tutorial.md
  - glossary.md
  - Play at scale:
      - scaling.md
      - batches.md
      - performance.md
  - Optimise:
      - exploration.md
      - gradients.md
  - Set up a run:
      - games.md
      - learners.md
      - inside.md
  - Your own research:
      - studies.md
      - figures.md
      - extending.md
  - The paper and the theory:
      - paper.md
      - mathematics.md
      - proofs.md
  - Your own data:
      - live.md
      - networks.md
      - tables.md
  - Reference:
      - reference.md
      - commands.md
      - jblotto: api/jblotto.md
      - jblotto.graphs: api/graphs.md
      - jblotto.learners: api/learners.md
      - jblotto.games: api/games.md
      - jblotto.plots: api/plots.md
      - formats.md
      - architecture.md
      - CHANGELOG.md
