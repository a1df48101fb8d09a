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
  - Get started: [tutorial.md, task.md, challenge.md]
  - Score an agent: [agents.md, leaderboard.md, suite.md]
  - Train with RL: [policies.md, families.md, many_agents.md, datasets.md, engines.md]
  - Bring your own problem: [networks.md, grid.md, delays.md, extending.md, costs.md, compiled.md]
  - See what to beat: [results.md, optimum.md, training.md]
  - Check the paper: [reproduction.md, reproduction_report.md, reading.md]
  - Run and change it: [speed.md, api.md, architecture.md]
