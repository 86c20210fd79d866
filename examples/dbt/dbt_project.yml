name: inequality
version: "1.0"
profile: inequality
flags:
  send_anonymous_usage_stats: false
models:
  inequality:
    +materialized: table
