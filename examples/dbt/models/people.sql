-- Households as people, on the square-root scale, with the survey's design. Put your own source here.
{{ config(materialized='table') }}
WITH households AS (
    SELECT year, region, state, weight, household_size, disposable_income / sqrt(household_size) AS income
    FROM sample_households()
)
SELECT * FROM svy_design(households, weight, stratum := state, multiplier := household_size, line_from := income, samples := year)
