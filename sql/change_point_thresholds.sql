-- Where does the distribution change its form, and how does that compare with 60% of the median?
-- After D'Ambrosio, Muliere and Secchi (2003), tables 1 and 2. Like the paper, it counts people, uses the modified
-- OECD scale and keeps positive incomes only. To use your own data, change the first statement.
CREATE OR REPLACE TEMP TABLE people AS
WITH households AS (
    SELECT year, weight, household_size,
           -- In a household with no adult, the oldest child counts as one.
           equivalise(disposable_income, greatest(household_size - children, 1), least(children, household_size - 1)) AS income
    FROM sample_households()
    WHERE disposable_income > 0
)
FROM svy_design(households, weight, multiplier := household_size, line_from := income, samples := year);

WITH thresholds AS (
    SELECT 'pareto' AS method, * FROM change_points(people, income, design, 'pareto', by := ['year'])
    UNION ALL
    SELECT 'lognormal_pareto', * FROM change_points(people, income, design, 'lognormal_pareto', by := ['year'])
    UNION ALL BY NAME
    SELECT '60% of the median' AS method, year, poverty_line(income, design) AS threshold, fgt(income, design) AS population_share
    FROM people
    GROUP BY year
)
SELECT year, method, rank, threshold, population_share, threshold_low, threshold_high
FROM thresholds
ORDER BY year, method, rank;
