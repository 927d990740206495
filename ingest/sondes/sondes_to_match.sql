-- The sondes of some days that nothing has superseded. Of one ascent, the first in this order is the one that counts.
SELECT profile_id, source, site, time, latitude, longitude, sonde_type, serial_number, simulated,
       epoch(time) / 60 AS minute, list_contains(marks, $nominal) AS nominal
FROM stored.profiles
WHERE kind = 'sonde' AND time BETWEEN $first AND $last AND time::DATE IN (SELECT day FROM days)
  AND derived_from IS NULL AND profile_id NOT IN (SELECT id FROM stored.superseded)
ORDER BY list_count(list_intersect(marks, ['wind only', 'short ascent', 'no humidity'])),
         coalesce(len(temperature_uncertainty_k), 0) = 0, nominal,
         list_count(temperature_k) + list_count(specific_humidity) DESC, profile_id
