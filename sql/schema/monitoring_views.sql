-- The public views of monitoring, and of what users record.

CREATE VIEW events AS FROM stored.events;

CREATE VIEW exclusions AS
SELECT * REPLACE (
    exclusion_id IN (SELECT exclusion_id FROM stored.exclusions WHERE lifted) AS lifted,
    CASE WHEN first_channel IS NOT NULL THEN coalesce(instrument, 'iasi') END AS instrument
)
FROM stored.exclusions WHERE NOT lifted;

CREATE VIEW departure_days AS
WITH readings AS (
    SELECT day, platform, detector, scan_position, (first_channel + generate_subscripts(n, 1) - 1)::INTEGER AS channel,
           unnest(n) AS n, overpasses, unnest(mean_k) AS mean_k, unnest(sd_k) AS sd_k, simulated, version_id,
           instrument_of(version_id) AS instrument
    FROM stored.departure_days WHERE is_named(version_id)
)
SELECT * EXCLUDE (instrument), wavenumber_of(channel, instrument) AS wavenumber, instrument FROM readings WHERE n > 0;

-- One channel's daily OBS−CALC, for each instrument that has a channel of that number. It reads only that channel's part of the archive.
CREATE MACRO departures_of(wanted_channel) AS TABLE
WITH blocks AS (
    SELECT *, wanted_channel - _first_channel + 1 AS _place FROM stored.underscored('stored.departure_days')
    WHERE is_named(_version_id) AND _first_channel = (wanted_channel - 1) // 100 * 100 + 1
)
SELECT _day AS day, _platform AS platform, _detector AS detector, _scan_position AS scan_position, _n[_place] AS n,
       _overpasses AS overpasses, _mean_k[_place] AS mean_k, _sd_k[_place] AS sd_k, _simulated AS simulated,
       instrument_of(_version_id) AS instrument
FROM blocks WHERE _n[_place] > 0
ORDER BY platform, instrument, detector NULLS FIRST, scan_position NULLS FIRST, day;

-- Weatherhead et al. (1998): the record that finds a drift nine times in ten.
CREATE MACRO years_to_detect(monthly_sd, drift_per_year) AS (3.3 * monthly_sd / abs(drift_per_year)) ^ (2 / 3);

CREATE VIEW trends_all AS
SELECT * EXCLUDE (version_id, instrument), version_id, is_named(version_id) AS is_current,
       coalesce(instrument, CASE WHEN test = 'obs-calc' THEN 'iasi' END) AS instrument
FROM stored.trends;

CREATE VIEW trends AS
SELECT * EXCLUDE (detector, scan_position, last_channel, is_current) FROM trends_all
WHERE is_current AND detector IS NULL AND scan_position IS NULL AND coalesce(platform, '') NOT LIKE '% less %';

CREATE VIEW network_trends_all AS
SELECT * EXCLUDE (version_id, instrument), version_id, is_named(version_id) AS is_current, instrument
FROM stored.network_trends;

CREATE VIEW network_trends AS
SELECT * EXCLUDE (is_current) FROM network_trends_all WHERE is_current AND coalesce(platform, '') NOT LIKE '% less %';

CREATE MACRO severity_rank(severity) AS list_position(['slight', 'considerable', 'severe'], severity);

-- An alert of format 1 is an incident of its own.
CREATE VIEW alerts_all AS
SELECT * EXCLUDE (version_id, sites, incident_id, leads, instrument), version_id, is_named(version_id) AS is_current, sites,
       coalesce(incident_id, alert_id) AS incident_id, coalesce(leads, true) AS leads,
       coalesce(instrument, CASE WHEN test = 'obs-calc' THEN 'iasi' END) AS instrument
FROM stored.alerts;

-- An estimate moves a little as days are added, so an acknowledgement holds for any alert like its own that is no worse.
-- One of a whole step or drift holds for the alerts that join it, but not for a step that came later. One of format 1
-- has no platform, cause or newest day.
CREATE VIEW alerts AS
WITH acknowledged AS (
    SELECT k.* REPLACE (coalesce(k.size, first_size) AS size) FROM stored.acknowledgements k
    LEFT JOIN (SELECT alert_id, min(size) AS first_size FROM stored.alerts GROUP BY alert_id) USING (alert_id)
),
alike AS (
    SELECT a.alert_id, a.incident_id, k.note, k.run_id, k.newest_day,
           CASE WHEN k.kind IN ('step', 'drift') THEN k.incident_severity END AS incident_severity,
           severity_rank(a.severity) <= severity_rank(k.severity) AS is_no_worse
    FROM alerts_all a JOIN acknowledged k
      ON (a.kind, a.test, a.reference, a.detector, a.scan_position, a.site, a.variable)
         IS NOT DISTINCT FROM (k.kind, k.test, k.reference, k.detector, k.scan_position, k.site, k.variable)
    WHERE is_current AND coalesce(a.size * k.size >= 0, true)
      AND coalesce(a.kind <> 'drift' OR a.time <= k.newest_day, true)
      AND coalesce(k.cause <> 'station' OR a.cause IN ('station', 'unknown'), true)
      AND (k.platform IS NULL OR a.platform = k.platform)
      AND (a.test <> 'obs-calc' OR a.instrument = coalesce(k.instrument, 'iasi'))
      AND coalesce(a.lowest <= k.highest AND a.highest >= k.lowest, true)
      AND (a.kind IN ('drift', 'stale') OR abs(date_diff('day', a.time, k.time)) <= CASE WHEN a.kind = 'step' THEN 30 ELSE 0 END)
),
notes AS (
    SELECT alert_id, note, run_id FROM alike WHERE is_no_worse
    UNION ALL
    SELECT a.alert_id, note, run_id FROM alerts_all a JOIN alike USING (incident_id)
    WHERE is_current AND severity_rank(a.severity) <= severity_rank(incident_severity)
      AND (a.kind <> 'step' OR a.time <= newest_day)
),
noted AS (
    FROM alerts_all LEFT JOIN (SELECT alert_id, arg_max(note, run_id) AS own_note FROM notes GROUP BY alert_id) USING (alert_id)
    WHERE is_current
),
-- The network's alert tells nothing new once those of all its sites have been seen.
of_sites AS (
    SELECT incident_id, max(own_note) AS sites_note, max(severity_rank(severity)) AS sites_rank FROM noted WHERE sites IS NULL
    GROUP BY incident_id HAVING count(own_note) = count(*)
)
SELECT * EXCLUDE (is_recent, is_current, sites, incident_id, leads, instrument, own_note, sites_note, sites_rank),
       coalesce(own_note, CASE WHEN severity_rank(severity) <= sites_rank THEN sites_note END) AS acknowledgement,
       is_recent AND acknowledgement IS NULL AS is_open, sites, incident_id, leads, instrument
FROM noted LEFT JOIN of_sites USING (incident_id);

CREATE VIEW incidents AS
WITH extents AS (
    SELECT incident_id, arg_max(severity, severity_rank(severity)) AS worst, bool_or(is_open) AS any_is_open,
           count(*) AS alerts, list(alert_id ORDER BY alert_id) AS alert_ids,
           list_sort(list_distinct(list(test))) AS tests, list_sort(list_distinct(list(platform))) AS platforms,
           list_sort(list_distinct(list(site))) AS all_sites, bool_or(simulated) AS any_is_simulated
    FROM alerts GROUP BY incident_id
)
SELECT incident_id, kind, time, last_day, worst AS severity, cause, evidence, any_is_open AS is_open, acknowledgement,
       alerts, alert_ids, tests, platforms, all_sites AS sites, alert_id, test, reference, platform, site, variable,
       channel, pressure_hpa, size, size_se, any_is_simulated AS simulated, version_id, instrument
FROM alerts JOIN extents USING (incident_id) WHERE leads;

CREATE VIEW tuning_residuals AS
SELECT * EXCLUDE (version_id), version_id FROM stored.tuning_residuals WHERE is_named(version_id);

-- The source files behind some versions' own rows, and behind one retrieved profile. A collocation adds none to what uses it.
CREATE MACRO files_of(ids, profile) AS TABLE
WITH asked AS (SELECT ids::VARCHAR[] AS _ids, profile::VARCHAR AS _profile),
wanted AS (SELECT unnest(_ids) FROM asked),
inputs AS (
    SELECT fov_id, spectrum_id, [profile_id, nwp_profile_id] AS profile_ids FROM stored.tuning_scenes
    WHERE version_id IN (FROM wanted) AND rejection IS NULL
    UNION ALL SELECT fov_id, spectrum_id, [surface_profile_id] FROM stored.retrievals
    WHERE version_id IN (FROM wanted) OR profile_id = (SELECT _profile FROM asked)
    UNION ALL SELECT fov_id, spectrum_id, [nwp_profile_id, skin_profile_id] FROM stored.cloud_screens
    WHERE version_id IN (FROM wanted) AND (
        version_id = (SELECT _ids[1] FROM asked) AND (SELECT _profile FROM asked) NOT LIKE '%-retrieval-%' OR fov_id IN (
            SELECT fov_id FROM stored.retrievals WHERE version_id IN (FROM wanted) OR profile_id = (SELECT _profile FROM asked)
        )
    )
    UNION ALL SELECT fov_id, NULL, [test_profile_id, reference_profile_id] FROM stored.validation_pairs
    WHERE version_id IN (FROM wanted)
    UNION ALL SELECT fov_id, NULL, [profile_id] FROM stored.adequacy WHERE version_id IN (FROM wanted)
    UNION ALL SELECT NULL, NULL, [profile_id] FROM stored.profiles WHERE kind = 'sonde' AND version_id IN (FROM wanted)
    UNION ALL SELECT fov_id, NULL, [profile_id] FROM stored.matchups WHERE version_id IN (
        SELECT CASE WHEN kind = 'departures' THEN parents[1] ELSE version_id END FROM catalogue.versions, asked
        WHERE version_id = _ids[1] AND kind = 'collocation' OR list_contains(_ids, version_id) AND kind = 'departures'
    )
    UNION ALL SELECT NULL, NULL, [profile_id] FROM profiles WHERE kind = 'sonde' AND site IN (
        SELECT site FROM stored.assessments WHERE version_id IN (FROM wanted)
    )
),
files AS (
    SELECT file_id FROM stored.spectra WHERE spectrum_id IN (SELECT spectrum_id FROM inputs)
    UNION SELECT file_id FROM stored.footprints WHERE fov_id IN (SELECT fov_id FROM inputs WHERE spectrum_id IS NULL)
    UNION SELECT unnest(file_ids) FROM stored.profiles WHERE profile_id IN (SELECT unnest(profile_ids) FROM inputs)
    UNION SELECT file_id FROM stored.product_kernels
    WHERE id IN (SELECT kernel_id FROM stored.validation_pairs WHERE version_id IN (FROM wanted))
)
SELECT file_id AS sha256, path, member, format FROM stored.source_files WHERE file_id IN (FROM files)
QUALIFY row_number() OVER (PARTITION BY file_id ORDER BY format IS NULL, run_id, path, member) = 1
ORDER BY path, member;

CREATE VIEW upgrades AS FROM stored.upgrades;
