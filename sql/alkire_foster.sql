-- Alkire and Foster's multidimensional poverty index, with standard errors.
-- A person's score is the weighted share of deprivations, and those at or above the cutoff are poor. The index is the
-- headcount times the poor's mean score. A NULL deprivation leaves its row out. These three only show the form: to use your
-- own, change the table, the points and the cutoff. Whole points keep a score that is on the cutoff exact.
CREATE OR REPLACE TEMP TABLE people AS
WITH households AS (
    SELECT state, weight, household_size, disposable_income / sqrt(household_size) < 15000 AS low_income,
           wages = 0 AS no_earnings, other_benefits > 0.5 * disposable_income AS on_benefits
    FROM sample_households()
    WHERE year = 2014
)
FROM svy_design(households, weight, stratum := state, multiplier := household_size);

WITH points AS (
    SELECT *, 1 * low_income::INTEGER + 1 * no_earnings::INTEGER + 1 * on_benefits::INTEGER AS points, 3 AS most, 2 AS cutoff
    FROM people
),
scores AS (SELECT *, (points >= cutoff)::INTEGER AS poor, poor * points / most AS censored FROM points)
SELECT 'headcount' AS measure, estimate, se, ci_low, ci_high FROM svy_mean(scores, poor, design)
UNION ALL
SELECT 'intensity', estimate, se, ci_low, ci_high FROM svy_ratio(scores, censored, poor, design)
UNION ALL
SELECT 'index', estimate, se, ci_low, ci_high FROM svy_mean(scores, censored, design);
