-- Which sources of income raise inequality, and which lower it?
-- Each source's part of the three indices. Taxes enter with a minus sign, so that the sources add up to disposable
-- income. The last column is the change in the Gini index if the source grew by 1% for everyone (Lerman and Yitzhaki).
-- To use your own data, change the view.
CREATE OR REPLACE TEMP VIEW households AS
SELECT weight,
       [wages, self_employment, capital_income, private_pensions, social_security, other_benefits,
        -income_tax, -payroll_tax] AS amounts,
       ['wages', 'self-employment', 'capital income', 'private pensions', 'social security', 'other benefits',
        'income tax', 'payroll tax'] AS labels
FROM sample_households()
WHERE year = 2014;

WITH parts AS (
    SELECT measure, unnest(contributions_by_source(amounts, weight, any_value(labels), measure := measure), recursive := true)
    FROM households, unnest(['gini', 'bonferroni', 'zenga']) AS measures(measure)
    GROUP BY measure
), sources AS (
    SELECT source, any_value(income_share) AS income_share,
           sum(contribution) FILTER (measure = 'gini') AS gini,
           sum(contribution) FILTER (measure = 'bonferroni') AS bonferroni,
           sum(contribution) FILTER (measure = 'zenga') AS zenga
    FROM parts
    GROUP BY source
)
SELECT *, (gini - income_share * sum(gini) OVER ()) / 100 AS gini_change_if_1_percent_more
FROM sources
ORDER BY gini DESC;
