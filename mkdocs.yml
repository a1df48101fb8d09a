site_name: sync-gym
strict: true
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: tools/
hooks: [docs/tools/site_links.py]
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
  - Tutorial: [tutorial.md]
  - Guides: [challenge.md, agents.md, policies.md, leaderboard.md, networks.md, grid.md, delays.md, extending.md, costs.md, compiled.md, families.md, many_agents.md, datasets.md, engines.md]
  - Reference: [task.md, baselines.md, results.md, suite.md, optimum.md, reproduction.md, reproduction_report.md, reading.md, speed.md, api.md, architecture.md]
