-- The profiles of a source with their quality, and whether their scene shares a reference with the tuning's training.
-- A retrieval that failed has no profile, and counts in the yield.
WITH trained_on AS (
    SELECT fov_id FROM stored.tuning_scenes
    WHERE version_id = $tuning AND profile_id IN (SELECT profile_id FROM training_references)
),
tests AS (
    SELECT p.profile_id, p.kind, p.site, p.time, p.latitude, p.longitude, p.cell_radius_km, p.fov_id, p.land_fraction,
           p.sonde_type, p.processor, p.simulated, coalesce(r.quality, p.input_quality) AS quality, r.cloud_verdict,
           r.cloud_top_hpa, r.good_down_to_hpa
    FROM stored.usable_profiles($source) p
    LEFT JOIN (FROM stored.retrievals WHERE fov_id >= $first_fov AND fov_id < $end_fov) r ON r.profile_id = p.profile_id
    WHERE p.source = $source AND p.profile_id >= $first AND p.profile_id < $end
    QUALIFY row_number() OVER (PARTITION BY coalesce(duplicate_of, p.profile_id) ORDER BY is_current DESC, p.profile_id) = 1
    UNION ALL BY NAME
    SELECT fov_id AS profile_id, 'retrieval' AS kind, time, latitude, longitude, fov_id, r.simulated, quality, cloud_verdict
    FROM retrievals_all r JOIN footprints USING (fov_id)
    WHERE coalesce(source, version_id) = $source AND quality = 'failed' AND fov_id >= $first AND fov_id < $end
)
SELECT t.* REPLACE (coalesce(t.land_fraction, f.land_fraction) AS land_fraction, coalesce(t.processor, f.processor) AS processor),
       platform, scan_position, solar_zenith_deg, coalesce(t.fov_id IN (FROM trained_on), false) AS trained_on,
       -- The bounds of low, middle and high cloud are ISCCP's.
       CASE WHEN cloud_top_hpa >= 680 THEN 'low' WHEN cloud_top_hpa >= 440 THEN 'middle'
            WHEN cloud_top_hpa IS NOT NULL THEN 'high' ELSE cloud_verdict END AS cloud
FROM tests t LEFT JOIN (FROM footprints WHERE fov_id >= $first_fov AND fov_id < $end_fov) f ON f.fov_id = t.fov_id
ORDER BY profile_id
