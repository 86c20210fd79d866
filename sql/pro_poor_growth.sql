-- Did growth favour the poor, region by region?
-- After Lubrano and Xun (2021), table 1 and section 4.2. Each region and year is fitted once, and then questioned.
-- The poor are those below the first year's national line. The sample's incomes are in current dollars and its taxes
-- are simulated, so this shows the method and no finding. To use your own data, change the view, in constant prices.
CREATE OR REPLACE TEMP VIEW people AS
SELECT region, year = 2014 AS later, disposable_income / sqrt(household_size) AS income, weight * household_size AS weight
FROM sample_households()
WHERE year IN (2012, 2014);

CREATE OR REPLACE TEMP TABLE fits AS
SELECT region, later, bayes_fit(income, weight) AS fit FROM people GROUP BY region, later;

WITH answers AS (
    SELECT region, bayes_gic_dominance(a.fit, b.fit, line) AS growth, bayes_gic(a.fit, b.fit, points := 10) AS deciles,
           bayes_tip_dominance(a.fit, b.fit, line) AS poverty
    FROM fits a JOIN fits b USING (region), (SELECT poverty_line(income, weight) AS line FROM people WHERE NOT later)
    WHERE b.later AND NOT a.later
)
SELECT region,
       deciles[1].estimate AS growth_at_first_decile,
       deciles[5].estimate AS growth_at_median,
       deciles[1].prob_above_mean AS prob_first_decile_beat_mean,
       growth.restricted AS prob_all_poor_gained,
       growth.pro_poor AS prob_all_poor_beat_mean,
       poverty.b_dominates AS prob_poverty_fell,
       poverty.a_dominates AS prob_poverty_rose
FROM answers
ORDER BY region;
