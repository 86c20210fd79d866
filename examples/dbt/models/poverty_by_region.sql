-- Each region against its year's national line.
{{ config(materialized='view') }}
SELECT year, region, fgt(income, design) AS poverty_rate, svy_fgt(income, design)[1].se AS se
FROM {{ ref('people') }}
GROUP BY year, region
