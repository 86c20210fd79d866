-- Who wins and who loses from a reform, by decile of income before it?
-- The reform here pays 1,000 a child, and takes 2% of wages above 50,000. The deciles are drawn again in each replicate,
-- so the errors include theirs. To use your own data, change the first statement.
CREATE OR REPLACE TEMP TABLE people AS
WITH households AS (
    SELECT state, weight, household_size, disposable_income / sqrt(household_size) AS income,
           (1000 * children - 0.02 * greatest(wages - 50000, 0)) / sqrt(household_size) AS change
    FROM sample_households()
    WHERE year = 2014
)
FROM svy_design(households, weight, stratum := state, multiplier := household_size);

WITH replicates AS (FROM resample(people, design, draws := 100)),
figures AS (
    SELECT replicate, quantile_group AS decile,
           weighted_mean(change, replicate_weight) AS mean_change,
           weighted_mean((change > 0)::INTEGER, replicate_weight) AS winners,
           weighted_mean((change < 0)::INTEGER, replicate_weight) AS losers
    FROM assign_quantiles(replicates, income, replicate_weight, by := ['replicate'])
    GROUP BY ALL
)
SELECT decile,
       resample_error(mean_change, replicate).estimate AS mean_change, resample_error(mean_change, replicate).se AS mean_change_se,
       resample_error(winners, replicate).estimate AS winners, resample_error(winners, replicate).se AS winners_se,
       resample_error(losers, replicate).estimate AS losers, resample_error(losers, replicate).se AS losers_se
FROM figures
GROUP BY decile
ORDER BY decile;
