-- Did inequality and poverty change inside the subgroups, or because people moved between them?
-- The mean log deviation follows Mookherjee and Shorrocks (1982), whose parts leave a small residual. The poverty rate
-- follows Huppi and Ravallion (1991), whose parts are exact. The mean log deviation needs positive incomes, so it is
-- worked out on those alone. To use your own data, change the view, in constant prices.
CREATE OR REPLACE TEMP VIEW people AS
SELECT year = 2014 AS later, least(children, 3) AS subgroup, disposable_income / sqrt(household_size) AS income,
       weight * household_size AS weight, 18000 AS line
FROM sample_households()
WHERE year IN (2012, 2014);

WITH positive AS (FROM people WHERE income > 0),
inequality AS (
    SELECT later, subgroup, mld(income, weight) AS mld, weighted_mean(income, weight) AS mean,
           sum(weight) / sum(sum(weight)) OVER (PARTITION BY later) AS share,
           weighted_mean(income, weight) / (SELECT weighted_mean(income, weight) FROM positive p WHERE p.later = t.later) AS ratio
    FROM positive t
    GROUP BY later, subgroup
),
poverty AS (
    SELECT later, subgroup, fgt(income, weight, line) AS rate, sum(weight) / sum(sum(weight)) OVER (PARTITION BY later) AS share
    FROM people
    WHERE income IS NOT NULL
    GROUP BY later, subgroup
),
mld_parts AS (
    SELECT sum((a.share + b.share) / 2 * (b.mld - a.mld)) AS within_subgroups,
           sum(((a.mld + b.mld) / 2 + (a.ratio - ln(a.ratio) + b.ratio - ln(b.ratio)) / 2) * (b.share - a.share)) AS shares,
           sum((a.share * (a.ratio - 1) + b.share * (b.ratio - 1)) / 2 * ln(b.mean / a.mean)) AS means,
           (SELECT mld(income, weight) FROM positive WHERE later) - (SELECT mld(income, weight) FROM positive WHERE NOT later) AS change,
           bool_and(a.share IS NOT NULL AND b.share IS NOT NULL) AS is_matched
    FROM (FROM inequality WHERE NOT later) a
    FULL JOIN (FROM inequality WHERE later) b ON a.subgroup IS NOT DISTINCT FROM b.subgroup
),
poverty_parts AS (
    SELECT sum(a.share * (b.rate - a.rate)) AS within_subgroups, sum(a.rate * (b.share - a.share)) AS shares,
           sum((b.share - a.share) * (b.rate - a.rate)) AS interaction, sum(b.share * b.rate - a.share * a.rate) AS change
    FROM (FROM poverty WHERE NOT later) a JOIN (FROM poverty WHERE later) b ON a.subgroup IS NOT DISTINCT FROM b.subgroup
)
-- For the poverty rate, the residual is the interaction of the two changes.
SELECT 'mld' AS measure, change, within_subgroups, shares, means, change - within_subgroups - shares - means AS residual
FROM mld_parts
WHERE CASE WHEN is_matched THEN true ELSE error('a subgroup is missing from one period; merge it with another') END
UNION ALL
SELECT 'poverty_rate', change, within_subgroups, shares, NULL, interaction FROM poverty_parts
ORDER BY measure;
