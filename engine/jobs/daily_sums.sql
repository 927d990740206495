-- Rows of `validation_days` from the comparisons of whole days.
WITH levels AS (
    SELECT version_id, site, time::DATE AS day, overpass, variable, simulated, unnest(pressure_hpa) AS pressure_hpa,
           unnest(difference) AS difference, unnest(reference_value) AS reference_value
    FROM stored.comparisons WHERE version_id = $id AND time::DATE IN (SELECT day FROM days)
),
overpasses AS (
    SELECT version_id, site, day, variable, pressure_hpa, overpass, count(*) AS m, sum(difference) AS s,
           sum(difference ^ 2) AS squares, sum(reference_value) AS reference_total, bool_or(simulated) AS simulated
    FROM levels GROUP BY ALL
)
SELECT version_id, site, day, variable, pressure_hpa, sum(m)::BIGINT AS n, sum(s) AS total, sum(squares) AS squares,
       sum(reference_total) AS reference_total, count(*) AS overpasses, sum(s * s) AS overpass_squares,
       sum(s * m) AS overpass_products, sum(m * m)::DOUBLE AS overpass_count_squares, bool_or(simulated) AS simulated
FROM overpasses GROUP BY ALL ORDER BY variable, site, day, pressure_hpa
