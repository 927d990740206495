-- Monthly bias at 500 hPa
SELECT test, reference, month, n, bias, bias_se, rms
FROM validation_statistics
WHERE variable = 'temperature' AND pressure_hpa = 500 AND site IS NULL
ORDER BY test, reference, month;

-- RMS by site, one column for each test
PIVOT (
    SELECT reference, site, test, difference FROM differences WHERE variable = 'temperature' AND pressure_hpa = 500
)
ON test USING sqrt(avg(difference ^ 2))
ORDER BY reference, site;

-- Day against night, in 1 km layers
SELECT split_value AS daylight, pressure_hpa, n, bias, median, robust_sd
FROM statistics_by((SELECT min(version_id) FROM validations WHERE is_current), 'daylight', layers := '1 km')
WHERE variable = 'temperature';

-- Does the difference grow with distance?
SELECT test, reference, 20 * floor(distance_km / 20) AS from_km, count(*) AS n, stddev(difference) AS sd_k
FROM differences WHERE variable = 'temperature' AND pressure_hpa = 500
GROUP BY ALL ORDER BY ALL;

-- The twenty worst pairs
SELECT test, site, time, test_profile_id, reference_profile_id, sqrt(avg(difference ^ 2)) AS rms_k
FROM differences WHERE variable = 'temperature' AND pressure_hpa >= 100
GROUP BY ALL ORDER BY rms_k DESC LIMIT 20;

-- One spectrum
SELECT wavenumber, radiance, brightness_temperature(wavenumber, radiance) AS bt_k
FROM spectrum_channels
WHERE fov_id = (SELECT min(fov_id) FROM footprints WHERE spectrum_id IS NOT NULL)
ORDER BY channel;

-- Channels with the largest bias
SELECT tuning, platform, wavenumber, n, bias_k, sd_k, noise_k
FROM tuning_channels WHERE used ORDER BY abs(bias_k) DESC LIMIT 20;

-- One channel's monthly OBS−CALC
SELECT platform, date_trunc('month', day) AS month, sum(n) AS scenes, avg(mean_k) AS bias
FROM departures_of(1021) WHERE detector IS NULL AND scan_position IS NULL
GROUP BY ALL ORDER BY ALL;

-- Why scenes were rejected
SELECT tuning, coalesce(rejection, 'accepted') AS outcome, count(*) AS scenes
FROM tuning_scenes_all GROUP BY ALL ORDER BY tuning, scenes DESC;

-- Temperature and dew point of each sonde at 700 hPa
SELECT site, time, value_at(pressure_hpa, temperature_k, 700) AS temperature_k,
       dewpoint(value_at(pressure_hpa, specific_humidity, 700), 700) AS dewpoint_k
FROM profiles JOIN profile_levels USING (profile_id)
WHERE kind = 'sonde' GROUP BY profile_id, site, time ORDER BY time DESC LIMIT 1000;

-- Footprints within 50 km of each site
SELECT site, count(*) AS footprints
FROM sites s JOIN footprints f ON distance_km(s.latitude, s.longitude, f.latitude, f.longitude) <= 50
WHERE s.sondes > 0 GROUP BY ALL ORDER BY ALL;

-- Adequate sondes by site and type
SELECT p.site, sonde_type, variable, count(adequate) AS verdicts, round(100 * avg(adequate::INTEGER)) AS adequate_pct
FROM adequacy_scores JOIN profiles p USING (profile_id)
GROUP BY ALL ORDER BY ALL;

-- Degrees of freedom by quality
SELECT source, quality, count(*) AS scenes, avg(temperature_freedom) AS temperature, avg(humidity_freedom) AS humidity
FROM retrievals GROUP BY ALL ORDER BY ALL;
