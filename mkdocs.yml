site_name: basket-sweep
site_dir: build/site
use_directory_urls: false
exclude_docs: generate/
theme:
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
plugins: [search]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub makes, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
nav:
  - Home: index.md
  - Guide:
      - guide/compare-methods.md
      - guide/book.md
      - guide/own-methods.md
      - guide/cluster.md
      - guide/choosing.md
      - guide/recipes.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/python.md
      - reference/study-file.md
      - reference/study-keys.md
      - reference/contracts.md
      - reference/markets.md
      - reference/tables.md
      - reference/tables.md
      - reference/futures.md
      - reference/smiles.md
      - reference/models.md
      - reference/methods.md
      - reference/auto.md
      - reference/reference-price.md
      - reference/greeks.md
      - reference/search.md
      - reference/running.md
      - reference/queries.md
      - reference/validation.md
      - reference/report.md
      - reference/store.md
  - Results:
      - results/findings.md
      - results/smile-prices.md
      - results/performance.md
      - results/scale.md
  - Contributing: architecture.md
