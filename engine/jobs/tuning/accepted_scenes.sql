-- The columns of common/candidate_scenes.sql with their surface and background, for a tuning on obscalc's own model.
SELECT f.* REPLACE (s.spectrum_id AS spectrum_id, s.land_fraction AS land_fraction, s.simulated AS simulated),
       s.profile_id, s.nwp_profile_id, s.held_out, s.surface_pressure_hpa, p.skin_temperature_k AS reference_skin_k,
       NULL::VARCHAR AS calculation_id, NULL::DOUBLE AS calculation_skin_k
FROM stored.tuning_scenes s
JOIN footprints f ON f.fov_id = s.fov_id
JOIN stored.profiles p ON p.profile_id = s.profile_id
WHERE s.version_id = $tuning AND rejection IS NULL
ORDER BY f.fov_id
