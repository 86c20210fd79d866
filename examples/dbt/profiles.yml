inequality:
  target: local
  outputs:
    local:
      type: duckdb
      path: inequality.duckdb
      threads: 2
      plugins:
        - module: duckstrata.dbt
