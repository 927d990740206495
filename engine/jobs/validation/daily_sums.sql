-- Rows of `validation_days` from the comparisons of whole days.
WITH pairs AS (
    -- The days are chosen here, so that the join holds the pairs in memory and not the comparisons.
    FROM stored.validation_pairs
    WHERE version_id = $id AND day BETWEEN $first::DATE AND $last::DATE AND day IN (SELECT day::DATE FROM days)
),
levels AS (
    SELECT version_id, site, day, overpass, variable, vertical, smoothed, simulated,
           unnest(pressure_hpa) AS pressure_hpa, unnest(difference) AS difference,
           unnest(reference_value) AS reference_value, unnest(uncertainty) AS uncertainty
    FROM stored.comparisons JOIN pairs USING (version_id, test_profile_id, reference_profile_id, day)
    WHERE version_id = $id AND day BETWEEN $first::DATE AND $last::DATE
),
overpasses AS (
    SELECT version_id, site, day, variable, vertical, smoothed, pressure_hpa, bool_or(simulated) AS simulated,
           sums_of_an_overpass(difference, reference_value, uncertainty) AS sums
    FROM levels GROUP BY version_id, site, day, variable, vertical, smoothed, pressure_hpa, overpass
)
SELECT version_id, site, day, variable, vertical, smoothed, pressure_hpa, bool_or(simulated) AS simulated,
       sum(COLUMNS(* EXCLUDE (version_id, site, day, variable, vertical, smoothed, pressure_hpa, simulated)))::DOUBLE
FROM (SELECT * EXCLUDE (sums), unnest(sums) FROM overpasses)
GROUP BY version_id, site, day, variable, vertical, smoothed, pressure_hpa
ORDER BY vertical, smoothed, variable, site, day, pressure_hpa
