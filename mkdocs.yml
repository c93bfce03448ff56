site_name: hybridris
use_directory_urls: false  # so that the site can be opened from the disk
theme:
  name: material
  font: false  # the site needs no network
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [docs/site.css]
hooks: [scripts/docs_site.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# The paths are those of the repository. See scripts/docs_site.py.
nav:
  - Start: README.md
  - Guides:
      - docs/guides/paper.md
      - docs/guides/your-method.md
      - docs/guides/matlab.md
      - docs/guides/sweeps.md
      - docs/guides/plug-ins.md
      - docs/guides/estimate.md
      - docs/guides/test-bed.md
  - Reference:
      - docs/reference/glossary.md
      - docs/reference/model.md
      - docs/reference/choices.md
      - docs/reference/methods.md
      - docs/reference/gridless.md
      - docs/reference/scenarios.md
      - docs/reference/runs.md
      - docs/reference/plug-ins.md
      - docs/reference/estimates.md
      - docs/reference/files.md
      - docs/reference/api.md
  - Results:
      - results/reference/REPORT.md
      - results/reference/beyond/REPORT.md
      - docs/reference/accuracy.md
      - docs/reference/measured.md
      - docs/reference/tuning.md
      - Tuning table: results/tuning/baselines.md
      - docs/reference/performance.md
  - docs/development.md
