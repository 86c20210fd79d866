-- How much of each year's inequality lies between regions?
SELECT * FROM gini_decompose('{{ ref("people") }}', income, region, design, by := ['year'])
