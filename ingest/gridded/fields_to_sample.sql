-- Every field of each model time that was just offered or has a new place to serve. Of rivals, the best comes first.
WITH times AS (
    SELECT model, time, min(serves_from) AS serves_from, max(serves_until) AS serves_until,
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
SELECT f.*, path, list_contains($offered::VARCHAR[], file_id) AS offered
FROM stored.grid_fields f SEMI JOIN due USING (model, time) JOIN places USING (file_id)
-- netCDF is packed more coarsely than the GRIB that it was made from. Relative humidity only stands in for q.
ORDER BY time, model, variable = 'r', preliminary, lead_hours, netcdf_variable IS NOT NULL, grid_id,
         run_id DESC, file_number DESC, level, position DESC
