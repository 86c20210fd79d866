-- Is poverty lower in one group than in another, wherever the line is drawn?
-- "Lower at every line" takes the largest one-sided p-value, and needs no correction. "Different at some line" needs
-- Bonferroni's: without it, one sample in five gives a false alarm. A line with no p-value makes both answers NULL.
-- To use your own data, change the first two statements.
CREATE OR REPLACE TEMP TABLE people AS
WITH households AS (
    SELECT state, weight, household_size, children > 0 AS has_children, disposable_income / sqrt(household_size) AS income
    FROM sample_households()
    WHERE year = 2014
)
FROM svy_design(households, weight, stratum := state, multiplier := household_size);

CREATE OR REPLACE TEMP VIEW lines AS FROM range(10000, 30001, 2500) t(line);

WITH crossed AS (FROM people, lines),
tests AS (
    SELECT *, if(estimate < 0, p_value / 2, 1 - p_value / 2) AS p_lower
    FROM svy_compare(crossed, income, design, ['fgt', 'fgt(1)'], domain := has_children, versus := false, line := line,
                     interval := 'adjusted', by := ['line'])
)
SELECT domain, measure, count(*) AS lines,
       if(count(p_value) = count(*), max(p_lower), NULL) AS p_lower_at_every_line,
       if(count(p_value) = count(*), max(1 - p_lower), NULL) AS p_higher_at_every_line,
       if(count(p_value) = count(*), least(count(*) * min(p_value), 1), NULL) AS p_different_at_some_line
FROM tests
GROUP BY domain, measure
ORDER BY domain, measure;
