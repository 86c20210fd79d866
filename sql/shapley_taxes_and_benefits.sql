-- How much does each tax and benefit change inequality and poverty, in parts that add up?
-- A source's Shapley effect is its effect averaged over every order in which the sources could be added to market
-- income. The line is fixed. Marginal effects, from svy_compare with baseline, do not add up, and can have the other sign.
-- To use your own data, change the first two statements. The rows are repeated 2^K times, for K sources.
CREATE OR REPLACE TEMP VIEW people AS
SELECT market_income / sqrt(household_size) AS market, weight * household_size AS weight,
       [amount / sqrt(household_size) FOR amount IN [social_security, other_benefits, -income_tax, -payroll_tax]] AS amounts
FROM sample_households()
WHERE year = 2014;

CREATE OR REPLACE TEMP VIEW sources AS
FROM (VALUES (1, 'social_security'), (2, 'other_benefits'), (3, 'income_tax'), (4, 'payroll_tax')) t(place, source);

-- A subset is a number whose bit k - 1 says whether it holds source k.
WITH facts AS (
    SELECT poverty_line(market + list_sum(amounts), weight) AS line, max(len(amounts)) AS k FROM people
),
incomes AS (
    SELECT subset, weight, line,
           market + list_sum([amount * ((subset >> (place - 1)) & 1) FOR amount, place IN amounts]) AS income
    FROM people, facts, (SELECT unnest(range(1 << k)) AS subset FROM facts)
),
measures AS (
    SELECT subset, gini(income, weight) AS gini, fgt(income, weight, line) AS poverty_rate FROM incomes GROUP BY subset
),
steps AS (
    SELECT place, source, after.gini - before.gini AS gini, after.poverty_rate - before.poverty_rate AS poverty_rate,
           gamma(bit_count(before.subset) + 1) * gamma(k - bit_count(before.subset)) / gamma(k + 1) AS share_of_orders
    FROM sources, facts, measures AS before, measures AS after
    WHERE (before.subset >> (place - 1)) & 1 = 0 AND after.subset = before.subset + (1 << (place - 1))
)
SELECT source, sum(share_of_orders * gini) AS gini, sum(share_of_orders * poverty_rate) AS poverty_rate
FROM steps
GROUP BY place, source
ORDER BY place;
