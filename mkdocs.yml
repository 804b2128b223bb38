site_name: pp_robust_tep
site_description: Robust transmission expansion planning for pandapower
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the web
use_directory_urls: false  # so that site/index.html opens without a server

nav:
  - Start: index.md
  - Input:
      - tables.md
      - years.md
      - steered-flows.md
      - reading-a-net.md
      - files.md
      - matpower.md
      - utility-formats.md
  - Planning:
      - outages.md
      - ac-check.md
      - studies.md
      - pyomo.md
      - command-line.md
  - Output:
      - results.md
      - appraisal.md
      - plots-and-report.md
  - Background:
      - mathematics.md
      - paper.md
      - sdp.md
      - performance.md
      - architecture.md
      - testing.md
  - Reference:
      - limits.md
      - api.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_bases: false  # some are internal
            show_source: false
            filters: ["!^_"]
