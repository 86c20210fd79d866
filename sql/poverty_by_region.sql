-- How poor is each region, against its year's national poverty line?
-- The design carries that line, so any filter or grouping keeps it. To use your own data, change the first statement.
CREATE OR REPLACE TEMP TABLE people AS
WITH households AS (SELECT *, disposable_income / sqrt(household_size) AS income FROM sample_households())
FROM svy_design(households, weight, stratum := state, multiplier := household_size, line_from := income, samples := year);

SELECT region, year, 0.6 * any_value(design.median) AS line,
       fgt(income, design) AS poverty_rate,
       svy_fgt(income, design)[1].se AS se,
       fgt(income, design, alpha := 1) AS poverty_gap,
       median_poverty_gap(income, design) AS median_gap,
       sst(income, design) AS sst
FROM people
GROUP BY region, year
ORDER BY region, year;
