-- Sound profiles, each ascent once, in an order that does not depend on their arrival.
-- A copy of an ascent stands in where the better profile's source is not wanted.
SELECT profile_id, kind, source, site, time, latitude, longitude, fov_id, surface_pressure_hpa, skin_temperature_k,
       land_fraction, cell_radius_km, sonde_type, processor, coalesce(len(derived_from) > 1, false) AS is_interpolated,
       simulated
FROM stored.usable_profiles($source)
WHERE kind = $kind AND source = coalesce($source, source) AND source <> $other_than AND input_quality = 'good'
  AND profile_id >= $first AND profile_id < $end
QUALIFY row_number() OVER (PARTITION BY coalesce(duplicate_of, profile_id) ORDER BY is_current DESC, profile_id) = 1
ORDER BY source, profile_id
