-- The public views of monitoring, and of what users record.

CREATE MACRO is_named(id) AS id IN (SELECT version_id FROM catalogue.names);

CREATE VIEW events AS FROM stored.events;

CREATE VIEW exclusions AS
SELECT * REPLACE (exclusion_id IN (SELECT exclusion_id FROM stored.exclusions WHERE lifted) AS lifted)
FROM stored.exclusions WHERE NOT lifted;

CREATE VIEW departure_days AS
WITH readings AS (
    SELECT day, platform, detector, scan_position, (first_channel + generate_subscripts(n, 1) - 1)::INTEGER AS channel,
           unnest(n) AS n, overpasses, unnest(mean_k) AS mean_k, unnest(sd_k) AS sd_k, simulated, version_id
    FROM stored.departure_days WHERE is_named(version_id)
)
SELECT *, wavenumber_of(channel) AS wavenumber FROM readings WHERE n > 0;

-- One channel's daily OBS−CALC. It reads only that channel's part of the archive.
CREATE MACRO departures_of(wanted_channel) AS TABLE
SELECT day, platform, detector, scan_position, n[wanted_channel - first_channel + 1] AS n, overpasses,
       mean_k[wanted_channel - first_channel + 1] AS mean_k, sd_k[wanted_channel - first_channel + 1] AS sd_k, simulated
FROM stored.departure_days d
WHERE is_named(version_id) AND first_channel = (wanted_channel - 1) // 100 * 100 + 1
  AND d.n[wanted_channel - first_channel + 1] > 0
ORDER BY platform, detector NULLS FIRST, scan_position NULLS FIRST, day;

-- Weatherhead et al. (1998): the record that finds a drift nine times in ten.
CREATE MACRO years_to_detect(monthly_sd, drift_per_year) AS (3.3 * monthly_sd / abs(drift_per_year)) ^ (2 / 3);

CREATE VIEW trends_all AS SELECT * EXCLUDE (version_id), version_id, is_named(version_id) AS is_current FROM stored.trends;

CREATE VIEW trends AS
SELECT * EXCLUDE (detector, scan_position, last_channel, is_current) FROM trends_all
WHERE is_current AND detector IS NULL AND scan_position IS NULL AND coalesce(platform, '') NOT LIKE '% less %';

CREATE MACRO severity_rank(severity) AS list_position(['slight', 'considerable', 'severe'], severity);

CREATE VIEW alerts_all AS SELECT * EXCLUDE (version_id), version_id, is_named(version_id) AS is_current FROM stored.alerts;

-- An estimate moves a little as days are added, so an acknowledgement holds for any alert like its own that is no worse.
CREATE VIEW alerts AS
WITH noted AS (
    SELECT a.alert_id, arg_max(k.note, k.run_id) AS acknowledgement
    FROM alerts_all a JOIN stored.acknowledgements k
      ON (a.kind, a.test, a.reference, a.platform, a.detector, a.scan_position, a.site, a.variable)
         IS NOT DISTINCT FROM (k.kind, k.test, k.reference, k.platform, k.detector, k.scan_position, k.site, k.variable)
    WHERE is_current AND coalesce(a.lowest <= k.highest AND a.highest >= k.lowest, true)
      AND severity_rank(a.severity) <= severity_rank(k.severity)
      AND (a.kind IN ('drift', 'stale') OR abs(date_diff('day', a.time, k.time)) <= if(a.kind = 'step', 30, 0))
    GROUP BY a.alert_id
)
SELECT * EXCLUDE (is_recent, is_current), is_recent AND acknowledgement IS NULL AS is_open
FROM alerts_all LEFT JOIN noted USING (alert_id) WHERE is_current;

CREATE VIEW tuning_residuals AS
SELECT * EXCLUDE (version_id), version_id FROM stored.tuning_residuals WHERE is_named(version_id);

-- The source files behind some versions' own rows, and behind one retrieved profile. A collocation adds none to what uses it.
CREATE MACRO files_of(ids, profile) AS TABLE
WITH inputs AS (
    SELECT fov_id, spectrum_id, [profile_id, nwp_profile_id] AS profile_ids FROM stored.tuning_scenes
    WHERE list_contains(ids, version_id) AND rejection IS NULL
    UNION ALL SELECT fov_id, spectrum_id, [surface_profile_id] FROM stored.retrievals
    WHERE list_contains(ids, version_id) OR profile_id = profile
    UNION ALL SELECT fov_id, NULL, [test_profile_id, reference_profile_id] FROM stored.validation_pairs
    WHERE list_contains(ids, version_id)
    UNION ALL SELECT fov_id, NULL, [profile_id] FROM stored.adequacy WHERE list_contains(ids, version_id)
    UNION ALL SELECT NULL, NULL, [profile_id] FROM stored.profiles WHERE kind = 'sonde' AND list_contains(ids, version_id)
    UNION ALL SELECT fov_id, NULL, [profile_id] FROM stored.matchups WHERE version_id IN (
        SELECT if(kind = 'departures', parents[1], version_id) FROM catalogue.versions
        WHERE version_id = ids[1] AND kind = 'collocation' OR list_contains(ids, version_id) AND kind = 'departures'
    )
    UNION ALL SELECT NULL, NULL, [profile_id] FROM profiles WHERE kind = 'sonde' AND site IN (
        SELECT site FROM stored.assessments WHERE list_contains(ids, version_id)
    )
),
files AS (
    SELECT file_id FROM stored.spectra WHERE spectrum_id IN (SELECT spectrum_id FROM inputs)
    UNION SELECT file_id FROM stored.footprints WHERE fov_id IN (SELECT fov_id FROM inputs WHERE spectrum_id IS NULL)
    UNION SELECT unnest(file_ids) FROM stored.profiles WHERE profile_id IN (SELECT unnest(profile_ids) FROM inputs)
    UNION SELECT file_id FROM stored.product_kernels
    WHERE id IN (SELECT kernel_id FROM stored.validation_pairs WHERE list_contains(ids, version_id))
)
SELECT file_id AS sha256, arg_min(path, run_id) AS path, arg_min_null(member, run_id) AS member, any_value(format) AS format
FROM stored.source_files WHERE file_id IN (FROM files) GROUP BY file_id ORDER BY path, member;
