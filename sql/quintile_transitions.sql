-- Of the people in each quintile before, what share is in each quintile after?
-- The sample is no panel, so "before" and "after" are taxes and benefits here. For a panel, make the view a row for each
-- person, with the incomes of two years and the longitudinal weight.
CREATE OR REPLACE TEMP VIEW panel AS
SELECT market_income / sqrt(household_size) AS before, disposable_income / sqrt(household_size) AS after,
       weight * household_size AS weight
FROM sample_households()
WHERE year = 2014;

WITH seen_twice AS (FROM panel WHERE before IS NOT NULL AND after IS NOT NULL),
origins AS (SELECT * RENAME (quantile_group AS origin) FROM assign_quantiles(seen_twice, before, weight, groups := 5))
SELECT origin,
       weighted_mean((quantile_group = 1)::INTEGER, weight) AS to_1,
       weighted_mean((quantile_group = 2)::INTEGER, weight) AS to_2,
       weighted_mean((quantile_group = 3)::INTEGER, weight) AS to_3,
       weighted_mean((quantile_group = 4)::INTEGER, weight) AS to_4,
       weighted_mean((quantile_group = 5)::INTEGER, weight) AS to_5
FROM assign_quantiles(origins, after, weight, groups := 5)
GROUP BY origin
ORDER BY origin;
