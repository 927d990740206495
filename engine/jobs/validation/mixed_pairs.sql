-- The compared pairs of the sites and days that have several values of some split, and which splits those are.
WITH pairs AS NOT MATERIALIZED (
    FROM stored.validation_pairs WHERE version_id = $id AND day BETWEEN $first AND $last AND left_out IS NULL
),
days AS (
    SELECT site, day, count(DISTINCT [COLUMNS('^(daylight|surface|platform|sonde_type|cloud)$')]) > 1 AS 'mixed_\1'
    FROM pairs GROUP BY site, day
)
SELECT pairs.* EXCLUDE (version_id), COLUMNS('^mixed_.*')
FROM pairs JOIN days ON pairs.site IS NOT DISTINCT FROM days.site AND pairs.day = days.day
WHERE greatest(*COLUMNS('^mixed_.*'))
