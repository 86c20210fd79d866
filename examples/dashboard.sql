-- Views for a dashboard, with plain columns that any BI tool can chart:
--     duckstrata serve --init examples/dashboard.sql
-- To use your own data, give --table survey=FILE and change the first view.
CREATE VIEW people AS
SELECT year, region, disposable_income / sqrt(household_size) AS income, weight * household_size AS weight
FROM sample_households();

CREATE VIEW inequality AS
SELECT year, domain AS region, estimate AS gini, ci_low, ci_high
FROM svy_gini(people, income, weight, domain := region, by := ['year']);

CREATE VIEW poverty AS
SELECT year, domain AS region, estimate AS poverty_rate, ci_low, ci_high
FROM svy_fgt(people, income, weight, relative_line := 0.6, domain := region, by := ['year']);

CREATE VIEW deciles AS FROM quantile_groups(people, income, weight, by := ['year']);

COMMENT ON VIEW inequality IS 'The Gini index of each region, with a 95% interval';
COMMENT ON VIEW poverty IS 'The share of each region below 60% of the national median';
