-- Households as people, on the square-root scale. Put your own source here.
SELECT year, region, disposable_income / sqrt(household_size) AS income, weight * household_size AS weight
FROM sample_households()
