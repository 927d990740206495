-- The profiles of a source with their quality, and whether their scene shares a reference with the tuning's training.
WITH trained_on AS (
    SELECT fov_id FROM stored.tuning_scenes
    WHERE version_id = $tuning AND profile_id IN (SELECT profile_id FROM training_references)
)
SELECT p.profile_id, p.kind, p.site, p.time, p.latitude, p.longitude, p.cell_radius_km, p.fov_id, f.platform,
       p.simulated, coalesce(p.fov_id IN (FROM trained_on), false) AS trained_on,
       coalesce(r.quality, p.input_quality) AS quality
FROM profiles_all p
LEFT JOIN footprints f ON f.fov_id = p.fov_id
LEFT JOIN stored.retrievals r ON r.profile_id = p.profile_id
WHERE p.source = $source AND p.top_hpa IS NOT NULL AND p.latitude IS NOT NULL AND (is_current OR duplicate_of IS NOT NULL)
QUALIFY row_number() OVER (PARTITION BY coalesce(duplicate_of, p.profile_id) ORDER BY is_current DESC, p.profile_id) = 1
ORDER BY p.profile_id
