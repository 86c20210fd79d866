SELECT * FROM {{ ref('inequality_by_year') }} WHERE abs(gini - within_groups - between_groups - overlap) > 1e-9
