# The hooks use the tools that `make lint` installs, so they always have the pinned versions.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, pyi, jupyter]
      - id: lint-js
        name: the report's scripts
        entry: .ci/lint-js
        language: system
        files: ^tailpipe/report/assets/
        pass_filenames: false
