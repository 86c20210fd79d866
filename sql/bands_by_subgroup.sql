-- In which part of the distribution, and from which subgroup, does inequality arise?
-- After Zenga and Valli, tables 13 to 15: each index by quintile band and subgroup, with its within and between parts.
-- A NULL band or subgroup marks a total. To use your own data, change the view.
CREATE OR REPLACE TEMP VIEW people AS
SELECT region AS category, disposable_income / sqrt(household_size) AS income, weight * household_size AS weight
FROM sample_households()
WHERE year = 2014;

WITH cells AS (
    SELECT measure, unnest(contributions_by_band(income, category, weight, measure, bands := 5), recursive := true)
    FROM people, unnest(['gini', 'bonferroni', 'zenga']) AS measures(measure)
    GROUP BY measure
)
SELECT measure, band, subgroup,
       sum(within_groups) AS within_groups, sum(between_groups) AS between_groups, sum(contribution) AS contribution
FROM cells
GROUP BY measure, CUBE (band, subgroup)
ORDER BY measure, band NULLS LAST, subgroup NULLS LAST;
