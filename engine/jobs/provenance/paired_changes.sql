-- Validation B against validation A, on the cases and levels that both have. A NULL pressure is all levels up to 100 hPa.
WITH levels AS (
    SELECT version_id, coalesce(fov_id, reference_profile_id) AS scene, reference_profile_id, overpass, trained_on, simulated,
           variable, unnest(pressure_hpa) AS pressure_hpa, unnest(difference) AS difference
    FROM stored.comparisons JOIN stored.validation_pairs USING (version_id, test_profile_id, reference_profile_id, day)
    WHERE version_id IN ($a, $b) AND vertical = 'levels' AND NOT smoothed AND variable IN ('temperature', 'relative_humidity')
),
paired AS (
    SELECT scene, reference_profile_id, a.overpass, a.trained_on OR b.trained_on AS trained, a.simulated OR b.simulated AS simulated,
           variable, pressure_hpa, a.difference AS a, b.difference AS b
    FROM (FROM levels WHERE version_id = $a) a
    JOIN (FROM levels WHERE version_id = $b) b USING (scene, reference_profile_id, variable, pressure_hpa)
    WHERE NOT ($held_out AND (a.trained_on OR b.trained_on))
),
overpasses AS (
    SELECT variable, pressure_hpa, count(*) AS m, count(DISTINCT (scene, reference_profile_id)) AS cases,
           count(DISTINCT (scene, reference_profile_id)) FILTER (trained) AS trained, sum(a) AS total_a, sum(b) AS total_b,
           sum(a * a) AS squares_a, sum(b * b) AS squares_b, sum(b - a) AS s, sum(b * b - a * a) AS q,
           bool_or(simulated) AS simulated
    FROM (FROM paired UNION ALL SELECT * REPLACE (NULL AS pressure_hpa) FROM paired WHERE pressure_hpa >= 100)
    GROUP BY variable, pressure_hpa, overpass
)
SELECT variable, pressure_hpa, sum(cases)::BIGINT AS n, count(*) AS overpasses, sum(trained)::BIGINT AS trained_on,
       pooled_bias(m, total_a) AS bias_a, pooled_bias(m, total_b) AS bias_b,
       stored.margin_of_overpasses(m, s) AS bias_change_margin,
       pooled_rms(m, squares_a) AS rms_a, pooled_rms(m, squares_b) AS rms_b, rms_b - rms_a AS rms_change,
       stored.margin_of_overpasses(m, q) / nullif(rms_a + rms_b, 0) AS rms_change_margin,
       bool_or(simulated) AS simulated
FROM overpasses GROUP BY variable, pressure_hpa ORDER BY variable DESC, pressure_hpa NULLS LAST
