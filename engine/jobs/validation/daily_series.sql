-- Rows of `validation_series` from the comparisons of whole days.
WITH pairs AS (
    -- The days are chosen here, so that the join holds the pairs in memory and not the comparisons.
    FROM stored.validation_pairs
    JOIN (SELECT * REPLACE (day::DATE AS day) FROM places) USING (test_profile_id, reference_profile_id, day)
    WHERE version_id = $id AND day BETWEEN $first::DATE AND $last::DATE AND day IN (SELECT day::DATE FROM days)
),
levels AS (
    SELECT version_id, site, place, platform, daylight, day, overpass, variable, simulated,
           unnest(pressure_hpa) AS pressure_hpa, unnest(difference) AS difference
    FROM stored.comparisons JOIN pairs USING (version_id, test_profile_id, reference_profile_id, day)
    WHERE version_id = $id AND day BETWEEN $first::DATE AND $last::DATE
      AND vertical = 'levels' AND NOT smoothed
),
means AS (
    SELECT version_id, site, place, platform, daylight, day, variable, pressure_hpa, avg(difference) AS mean,
           count(DISTINCT overpass) AS overpasses, bool_or(simulated) AS simulated
    FROM levels GROUP BY ALL
)
SELECT version_id, site, place, platform, daylight, day, variable, max(overpasses) AS overpasses,
       bool_or(simulated) AS simulated, list(pressure_hpa ORDER BY means.pressure_hpa) AS pressure_hpa,
       list(mean ORDER BY means.pressure_hpa) AS mean
FROM means GROUP BY ALL ORDER BY variable, platform, place, daylight, day
