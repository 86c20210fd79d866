-- Each region against its year's national line.
{{ config(materialized='view') }}
WITH national AS (SELECT year, poverty_line(income, weight) AS line FROM {{ ref('people') }} GROUP BY year)
SELECT year, region, fgt(income, weight, line) AS poverty_rate
FROM {{ ref('people') }} JOIN national USING (year)
GROUP BY year, region
