-- One scene for each spectrum that has a matchup. Of several sondes it takes the closest in time.
SELECT f.* REPLACE (f.simulated OR p.simulated AS simulated), profile_id, lag_minutes,
       p.skin_temperature_k AS reference_skin_k, p.surface_pressure_hpa AS reference_surface_hpa
FROM stored.matchups m JOIN footprints f USING (fov_id) JOIN stored.profiles p USING (profile_id)
WHERE m.version_id = $collocation AND spectrum_id IS NOT NULL
QUALIFY row_number() OVER (PARTITION BY f.fov_id ORDER BY abs(lag_minutes), distance_km, profile_id) = 1
ORDER BY f.fov_id
