-- What would inequality be without the top code?
-- A Pareto tail is fitted to each year's top tenth, and top-coded incomes are put at its mean above the code. Repair the
-- income that was coded, before any equivalence scale. The repair adds an error that svy_ functions do not know of.
-- The sample is top-coded here only to show the method. To use your own data, change the view.
CREATE OR REPLACE TEMP VIEW households AS
SELECT year, weight, 200000 AS top_code, least(disposable_income, top_code) AS income
FROM sample_households();

WITH repaired AS (
    SELECT *,
           CASE WHEN income < top_code OR top_code IS NULL OR income IS NULL THEN income
                ELSE coalesce(mean_above, error('the tail of ' || year || ' has no mean; try another threshold')) END AS repaired
    FROM households JOIN pareto_tail('households', income, weight, top_code, by := ['year']) USING (year)
)
SELECT year, weighted_mean((income >= top_code)::INTEGER, weight) AS top_coded, any_value(alpha) AS alpha,
       gini(income, weight) AS gini_as_coded, gini(repaired, weight) AS gini_repaired
FROM repaired
GROUP BY year
ORDER BY year;
