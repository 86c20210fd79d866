-- How poor is each region, against its year's national poverty line?
-- The line is found first, by year alone, and joined back. poverty_line under GROUP BY region, year would give each
-- region a line of its own, and hide most of the gap between regions. To use your own data, change the view.
CREATE OR REPLACE TEMP VIEW people AS
SELECT region, year, disposable_income / sqrt(household_size) AS income, weight * household_size AS weight
FROM sample_households();

WITH national AS (SELECT year, poverty_line(income, weight) AS line FROM people GROUP BY year)
SELECT region, year, line,
       fgt(income, weight, line) AS poverty_rate,
       fgt(income, weight, line, alpha := 1) AS poverty_gap,
       median_poverty_gap(income, weight, line) AS median_gap,
       sst(income, weight, line) AS sst
FROM people JOIN national USING (year)
GROUP BY region, year, line
ORDER BY region, year;
