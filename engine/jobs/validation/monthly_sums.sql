-- Rows of `validation_months` for one month. A site's day whose pairs all have one value of a split counts with its daily
-- sums. Only the others go back to their comparisons, since a split may cut through an overpass.
WITH pairs AS (
    SELECT test_profile_id, reference_profile_id, site, day, overpass, simulated,
           unnest(['none', 'daylight', 'surface', 'platform', 'sonde_type', 'cloud']) AS split,
           unnest([NULL, daylight, surface, platform, sonde_type, cloud]) AS split_value
    FROM stored.validation_pairs WHERE version_id = $id AND day BETWEEN $first AND $last AND left_out IS NULL
),
days AS (
    SELECT site, day, split, split_value, count(*) OVER (PARTITION BY site, day, split) > 1 AS is_mixed
    FROM pairs GROUP BY site, day, split, split_value
),
mixed_pairs AS (
    FROM pairs p SEMI JOIN days ON is_mixed AND p.site IS NOT DISTINCT FROM days.site AND p.day = days.day
        AND p.split = days.split
),
levels AS (
    SELECT split, split_value, site, day, overpass, variable, vertical, smoothed, simulated,
           unnest(pressure_hpa) AS pressure_hpa, unnest(difference) AS difference,
           unnest(reference_value) AS reference_value, unnest(uncertainty) AS uncertainty
    FROM stored.comparisons JOIN mixed_pairs USING (test_profile_id, reference_profile_id, day)
    WHERE version_id = $id AND day BETWEEN $first AND $last
),
overpasses AS (
    SELECT split, split_value, site, day, variable, vertical, smoothed, pressure_hpa, bool_or(simulated) AS simulated,
           sums_of_an_overpass(difference, reference_value, uncertainty) AS sums
    FROM levels GROUP BY split, split_value, site, day, variable, vertical, smoothed, pressure_hpa, overpass
),
parts AS (
    SELECT d.* EXCLUDE (version_id), split, split_value
    FROM stored.validation_days d JOIN days ON NOT is_mixed AND d.site IS NOT DISTINCT FROM days.site AND d.day = days.day
    WHERE version_id = $id AND d.day BETWEEN $first AND $last
    UNION ALL BY NAME SELECT * EXCLUDE (sums), unnest(sums) FROM overpasses
)
SELECT $id AS version_id, $first AS day, split, split_value, site, variable, vertical, smoothed, pressure_hpa,
       bool_or(simulated) AS simulated,
       sum(COLUMNS(* EXCLUDE (split, split_value, site, day, variable, vertical, smoothed, pressure_hpa, simulated))::DOUBLE)
FROM parts GROUP BY split, split_value, site, variable, vertical, smoothed, pressure_hpa
ORDER BY split, vertical, smoothed, variable, site, split_value, pressure_hpa
