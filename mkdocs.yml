site_name: tidesynth
site_description: Turbulent inflow for tidal turbine load runs
theme: readthedocs
strict: true
use_directory_urls: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - Tutorial:
      - installing.md
      - tutorial.md
  - How-to guides:
      - case.md
      - fitting.md
      - site.md
      - load-sets.md
      - batch.md
      - clusters.md
      - validation.md
      - openfast.md
      - bladed.md
      - turbsim.md
      - events.md
      - waves.md
      - constraints.md
      - gpu.md
      - python.md
  - Reference:
      - glossary.md
      - keys.md
      - commands.md
      - api.md
      - load-cases.md
      - files.md
      - tables.md
      - exports.md
      - speed.md
      - architecture.md
  - Theory:
      - method.md
      - models.md
      - tensor.md
