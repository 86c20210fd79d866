-- How are the poor of each region stratified?
-- After Mariani, Ciommi, Chelli and Recchioni (2022), tables 1, 2 and 4 to 9: the classes below the national poverty
-- line, with the Gini index of the poor and Liao's index (the share of it that lies between their classes).
-- To use your own data, change the first statement. Like the paper, it counts people and keeps positive incomes only.
CREATE OR REPLACE TEMP TABLE people AS
WITH households AS (
    SELECT *, disposable_income / sqrt(household_size) AS income FROM sample_households() WHERE disposable_income > 0
)
FROM svy_design(households, weight, multiplier := household_size, line_from := income, samples := year);

WITH regions AS (
    SELECT region, year, line,
           stratification(income, design, line := line) AS poor,
           list_filter(stratify(income, design, line := line), lambda c: c.class > 0) AS classes
    FROM (SELECT *, 0.6 * design.median AS line FROM people)
    GROUP BY region, year, line
)
SELECT region, year, line, poor.n_classes, poor.thresholds,
       list_sum([c.population_share FOR c IN classes]) AS poor_share,
       classes[1].population_share AS poorest_share,
       classes[1].gini AS gini_of_poorest,
       poor.gini AS gini_of_poor,
       poor.liao
FROM regions
ORDER BY region, year;
