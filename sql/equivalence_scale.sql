-- How much more does a larger household need?
-- After D'Ambrosio, Muliere and Secchi (2003), tables 3 and 4: the first threshold of each household size, over that
-- of a person living alone. The intervals are wide, so read the scale as rough. To use your own data, change the view.
CREATE OR REPLACE TEMP VIEW households AS
SELECT least(household_size, 6) AS size, disposable_income AS income, weight
FROM sample_households();

SELECT size, threshold, threshold_low, threshold_high, population_share,
       threshold / any_value(threshold) FILTER (size = 1) OVER () AS scale,
       sqrt(size) AS square_root_scale
FROM change_points(households, income, weight, max_classes := 2, by := ['size'])
ORDER BY size;
