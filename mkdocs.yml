site_name: sync-gym
strict: true
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: tools/
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            members_order: source
nav:
  - index.md
  - tutorial.md
  - Using it: [task.md, agents.md, wrappers.md, policies.md, networks.md, grid.md, delays.md, engines.md, functional.md, leaderboard.md]
  - RL research: [suite.md, families.md, many_agents.md, datasets.md]
  - Baselines: [results.md, training.md, bounds.md, oracle.md, speed.md]
  - The paper: [reading.md, reproduction.md, reproduction_report.md]
  - Reference: [api.md, extending.md, architecture.md]
