# duckstrata from R. First start the server, with the same DUCKSTRATA_PASSWORD:
#     duckstrata serve --init examples/dashboard.sql
library(dplyr, warn.conflicts = FALSE)

con <- DBI::dbConnect(
  RPostgreSQL::PostgreSQL(),
  host = "127.0.0.1", port = Sys.getenv("PGPORT", "5433"), dbname = "postgres",
  user = "duckstrata", password = Sys.getenv("DUCKSTRATA_PASSWORD")
)
households <- tbl(con, "sample_households")

# A metric. An option goes in sql(), with its name.
households |>
  group_by(year) |>
  summarise(
    inequality = gini(disposable_income, weight),
    p90 = weighted_quantile(disposable_income, weight, sql("p := 0.9"))
  ) |>
  arrange(year) |>
  as.data.frame()

# A declared design keeps the national line and the whole sample's strata under any filter.
invisible(DBI::dbExecute(con, "CREATE TEMP VIEW declared AS SELECT * FROM svy_design(
  sample_households, weight, stratum := state, line_from := disposable_income, samples := year)"))
tbl(con, "declared") |>
  filter(year == 2014, region == "South") |>
  summarise(poor = fgt(disposable_income, design), se = sql("(svy_fgt(disposable_income, design))[1].se")) |>
  as.data.frame()

# A table form gives plain columns.
tbl(con, sql("SELECT * FROM svy_summary(declared, disposable_income, design, 'gini', by := ['year'])")) |>
  select(year, estimate, ci_low, ci_high) |>
  as.data.frame()
