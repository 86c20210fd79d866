-- How much of each period's inequality evens out over time?
-- Shorrocks's (1978) index is 1 minus the Gini index of people's summed incomes over the periods' own, weighted by their
-- totals. It is 0 if nobody changes rank. Only people who are seen in every period count. The sample is no panel, so this
-- one is made up. For yours, give the view a row for each person and period, with the longitudinal weight.
CREATE OR REPLACE TEMP VIEW panel AS
SELECT person, period, weight, disposable_income * exp(0.4 * sin(person * period)) AS income
FROM (SELECT *, row_number() OVER () AS person FROM sample_households() WHERE year = 2014), range(1, 4) t(period);

WITH balanced AS (
    FROM panel WHERE income IS NOT NULL
    QUALIFY count(*) OVER (PARTITION BY person) = (SELECT count(DISTINCT period) FROM panel)
),
periods AS (SELECT gini(income, weight) AS gini, sum(income * weight) AS total FROM balanced GROUP BY period),
people AS (SELECT sum(income) AS income, avg(weight) AS weight FROM balanced GROUP BY person)
SELECT people, gini_by_period, gini_of_sums, 1 - gini_of_sums / gini_by_period AS mobility
FROM (SELECT weighted_mean(gini, total) AS gini_by_period FROM periods),
     (SELECT count(*) AS people, gini(income, weight) AS gini_of_sums FROM people);
