-- A table and views for a dashboard:
--     duckstrata serve --init examples/dashboard.sql
-- To use your own data, give --table survey=FILE and change the first statement.
-- For a chart that follows the dashboard's filters, use people, with a metric such as fgt(income, design).
CREATE TABLE __declared AS  -- a name that starts with __ is not listed
WITH households AS (
    SELECT year, region, state, head_age, children, weight, household_size, disposable_income / sqrt(household_size) AS income
    FROM sample_households()
)
FROM svy_design(households, weight, stratum := state, multiplier := household_size, line_from := income, samples := year);

CREATE VIEW people AS SELECT * REPLACE (design.weight AS weight) FROM __declared;

CREATE VIEW inequality AS
SELECT year, region, estimate AS gini, ci_low, ci_high
FROM svy_gini(people, income, design, interval := 'adjusted', by := ['year', 'region']);

CREATE VIEW poverty AS
SELECT year, region, estimate AS poverty_rate, ci_low, ci_high
FROM svy_fgt(people, income, design, by := ['year', 'region']);

CREATE VIEW deciles AS FROM quantile_groups(people, income, design, by := ['year']);

COMMENT ON VIEW inequality IS 'The Gini index of each region, with a 95% interval';
COMMENT ON VIEW poverty IS 'The share of each region below 60% of the national median';
