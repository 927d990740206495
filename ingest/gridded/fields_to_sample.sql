-- Every field of each model time that was just offered, has a new place to serve, or has columns from a file that is
-- being read again. Of rivals, the best comes first.
WITH own AS (SELECT *, list_contains($offered::VARCHAR[], file_id) AS offered FROM stored.grid_fields),
-- The land-sea mask does not change, and is often downloaded for one time alone.
masks AS (
    FROM own WHERE variable = 'lsm' QUALIFY row_number() OVER (PARTITION BY model, grid_id ORDER BY time, file_id) = 1
),
unmasked AS (SELECT model, time FROM own GROUP BY ALL HAVING NOT bool_or(variable = 'lsm')),
fields AS (
    FROM own UNION ALL SELECT masks.* REPLACE (unmasked.time AS time) FROM masks JOIN unmasked USING (model)
),
times AS (
    SELECT model, time, min(serves_from) AS serves_from, max(serves_until) AS serves_until, bool_or(offered) AS offered
    FROM fields GROUP BY ALL
),
due AS (
    FROM times WHERE offered OR list_contains($times_to_redo::TIMESTAMP[], time) OR EXISTS (
        FROM new_minutes WHERE new_minute BETWEEN serves_from - INTERVAL 1 MINUTE AND serves_until
    )
),
places AS (
    SELECT file_id, arg_max(path, (run_id, path)) AS path FROM stored.source_files GROUP BY ALL
)
SELECT f.*, path
FROM fields f SEMI JOIN due USING (model, time) JOIN places USING (file_id)
-- Relative humidity only stands in for q. A field that may be a mean gives way to one that cannot. netCDF is packed more
-- coarsely than the GRIB that it was made from.
ORDER BY time, model, variable = 'r', coalesce(like_a_mean, 0) = 2, preliminary, lead_hours, coalesce(like_a_mean, 0),
         netcdf_variable IS NOT NULL, grid_id, run_id DESC, file_number DESC, level, position DESC
