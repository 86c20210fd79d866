-- Who swaps places with whom when taxes and benefits are applied?
-- After Monti, Mussini and Vernizzi (2010), table 2: households with one, two, and three or more children, on the
-- square-root scale. As in the paper, indices and ratios are multiplied by 100. To use your own data, change the view.
CREATE OR REPLACE TEMP VIEW families AS
SELECT least(children, 3) AS children, weight,
       market_income / sqrt(household_size) AS pre,
       disposable_income / sqrt(household_size) AS post
FROM sample_households()
WHERE year = 2014 AND children > 0 AND market_income > 0 AND disposable_income > 0;

WITH pairs AS (
    SELECT *, if(subgroup = other, 'within', 'across') AS component,
           if(subgroup = other, subgroup, least(subgroup, other) || '-' || greatest(subgroup, other)) AS pair
    FROM apk_by_pair(families, pre, post, children, weight)
)
SELECT coalesce(component, 'total') AS component,
       coalesce(pair, 'all') AS children,
       100 * sum(gini_pre) AS gini_pre,
       100 * sum(gini_post) AS gini_post,
       100 * sum(apk) AS apk,
       100 * sum(apk) / sum(gini_post) AS apk_to_gini,
       100 * sum(apk) / sum(gini_pre - gini_post) AS apk_to_redistribution,
       sum(reranked_pairs) AS reranked_pairs,
       100 * sum(pairs_introduced) / nullif(sum(pairs_eliminated), 0) AS introduced_to_eliminated,
       100 * sum(apk_introduced) / nullif(sum(apk_eliminated), 0) AS apk_introduced_to_eliminated,
       100 * sum(reranked_pairs) / sum(possible_pairs) AS incidence
FROM pairs
GROUP BY ROLLUP (pairs.component, pair)
ORDER BY pairs.component DESC NULLS LAST, pair NULLS LAST;
