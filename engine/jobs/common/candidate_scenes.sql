-- One scene for each spectrum that has a matchup. Of several sondes it takes the closest in time, and with a user's
-- own model the closest of those that it has a spectrum for.
SELECT f.* REPLACE (f.simulated OR p.simulated OR coalesce(c.simulated, false) AS simulated), m.profile_id, lag_minutes,
       p.site, p.sonde_type,
       p.skin_temperature_k AS reference_skin_k,
       calculation_id, c.skin_temperature_k AS calculation_skin_k
FROM stored.matchups m
JOIN footprints f ON f.fov_id = m.fov_id
JOIN profiles_all p ON p.profile_id = m.profile_id
LEFT JOIN calculations c ON c.model = $model::VARCHAR AND c.fov_id = m.fov_id AND c.profile_id = m.profile_id
    AND c.instrument = f.instrument
WHERE m.version_id = $collocation AND spectrum_id IS NOT NULL AND f.instrument = $instrument
QUALIFY row_number() OVER (
    PARTITION BY f.fov_id ORDER BY calculation_id IS NULL, abs(lag_minutes), distance_km, m.profile_id
) = 1
ORDER BY f.fov_id
