-- The best field of each variable and level, at each model time that was just offered or has a new place to serve.
WITH times AS (
    SELECT model, grid_id, time, min(serves_from) AS serves_from, max(serves_until) AS serves_until,
           bool_or(list_contains($offered::VARCHAR[], file_id)) AS offered
    FROM stored.grid_fields GROUP BY ALL
),
due AS (
    FROM times WHERE offered OR EXISTS (
        FROM new_minutes WHERE new_minute BETWEEN serves_from - INTERVAL 1 MINUTE AND serves_until
    )
),
places AS (
    SELECT file_id, arg_max(path, run_id) AS path FROM stored.source_files GROUP BY ALL
)
SELECT f.* EXCLUDE (serves_from, serves_until), due.serves_from, due.serves_until, path
FROM stored.grid_fields f JOIN due USING (model, grid_id, time) JOIN places USING (file_id)
QUALIFY row_number() OVER (
    PARTITION BY model, grid_id, time, variable, level_type, level
    ORDER BY preliminary, lead_hours, f.run_id DESC, file_number DESC, byte_offset DESC
) = 1
ORDER BY time, model, grid_id, level
