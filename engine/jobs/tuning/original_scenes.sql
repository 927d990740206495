-- The columns of common/candidate_scenes.sql with their surface and background, as a stored tuning had them.
SELECT f.* REPLACE (s.spectrum_id AS spectrum_id, s.land_fraction AS land_fraction, s.simulated AS simulated),
       s.profile_id, s.nwp_profile_id, s.surface_pressure_hpa, s.surface_pressure_from,
       epoch(f.time - p.time) / 60 AS lag_minutes, p.skin_temperature_k AS reference_skin_k, calculation_id,
       c.skin_temperature_k AS calculation_skin_k,
       if(rejection = 'excluded' OR rejection LIKE 'with no %', rejection, NULL) AS rejection,
       rejection AS stored_rejection
FROM stored.tuning_scenes s
JOIN footprints f ON f.fov_id = s.fov_id
JOIN stored.profiles p ON p.profile_id = s.profile_id
LEFT JOIN calculations c ON c.model = $model::VARCHAR AND c.fov_id = s.fov_id AND c.profile_id = s.profile_id
    AND c.instrument = f.instrument
WHERE s.version_id = $tuning
ORDER BY f.fov_id
