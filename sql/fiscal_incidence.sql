-- Whom do taxes make poor, and what does each tax do to the Gini index?
-- Each figure sets final income against that income with one tax given back. So the effects do not add up, and a negative
-- one lowers inequality. Tax credits can lift people out of poverty. To use your own data, change the view and the line.
CREATE OR REPLACE TEMP VIEW people AS
SELECT weight * household_size AS weight, disposable_income / sqrt(household_size) AS income, 15000 AS line,
       income_tax / sqrt(household_size) AS income_tax, payroll_tax / sqrt(household_size) AS payroll_tax
FROM sample_households()
WHERE year = 2014;

WITH taxes AS (
    UNPIVOT (SELECT *, income_tax + payroll_tax AS "both taxes" FROM people)
    ON income_tax, payroll_tax, "both taxes" INTO NAME item VALUE tax
),
figures AS (
    SELECT item,
           fgt(income, weight, line) - fgt(greatest(income, income + tax), weight, line) AS "made poor",
           fgt(income + tax, weight, line) - fgt(greatest(income, income + tax), weight, line) AS "lifted out",
           gini(income, weight) - gini(income + tax, weight) AS "effect on the Gini"
    FROM taxes
    GROUP BY item
)
SELECT figure, item, value
FROM (UNPIVOT figures ON COLUMNS(* EXCLUDE (item)) INTO NAME figure VALUE value)
ORDER BY figure, item;
