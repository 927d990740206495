-- The public views. glossary.toml describes each of them and each column.
-- They use CASE and never IF, which DuckDB 2 stores in a form that DuckDB 1 cannot run.

-- DuckDB pastes a macro's arguments into its body. There a caller's `version_id` would name the body's own column, and
-- match every row. So arguments meet only columns that begin with an underscore, or are read first, with no FROM.
CREATE MACRO stored.underscored(relation) AS TABLE SELECT COLUMNS('.*') AS '_\0' FROM query_table(relation);

CREATE MACRO stored.iasi_wavenumber(channel) AS 645 + 0.25::DOUBLE * (channel - 1);
CREATE MACRO stored.iasi_band(channel) AS CASE WHEN channel < 1998 THEN 1 WHEN channel < 5117 THEN 2 ELSE 3 END;

-- With no instrument, the channel is IASI's.
CREATE MACRO wavenumber_of(channel) AS stored.iasi_wavenumber(channel),
(channel, instrument) AS CASE WHEN instrument = 'iasi' THEN stored.iasi_wavenumber(channel) ELSE
    (SELECT map(list(known.instrument), list(known.wavenumbers)) FROM stored.instruments known)[instrument][channel]
END;

-- NULL for a kind of version that has none of its own, such as a validation.
CREATE MACRO instrument_of(version) AS (
    SELECT map(list(known.version_id), list(coalesce(json_extract_string(known.recipe, '$.settings.instrument'), 'iasi')))
    FROM catalogue.versions known
    WHERE known.kind IN ('tuning', 'regression', 'subspaces', 'retrieval', 'adequacy', 'cloud_screen', 'departures')
)[version];

CREATE MACRO is_named(id) AS id IN (SELECT version_id FROM catalogue.names);

CREATE MACRO brightness_temperature(wavenumber, radiance) AS
    CASE WHEN radiance > 0 THEN 1.438776877 * wavenumber / ln(1 + 1.191042972e-5 * wavenumber ^ 3 / radiance) END;

-- Over liquid water, in K. It inverts Hyland and Wexler's formula to 0.001 K between 170 and 320 K.
CREATE MACRO dewpoint_of_log_hpa(x) AS 1000 / (
    3.991534259e+00 + x * (-1.808339854e-01 + x * (-8.954135692e-04 + x * (-3.902711826e-05 + x * (
        -1.497593409e-06 + x * (-4.499154791e-08 + x * (-5.777621089e-10 + x * (9.876512788e-12)))))))
);
CREATE MACRO dewpoint(specific_humidity, pressure_hpa) AS CASE WHEN specific_humidity > 0
    THEN dewpoint_of_log_hpa(ln(pressure_hpa * specific_humidity / (0.62198 + 0.37802 * specific_humidity))) END;

CREATE MACRO distance_km(latitude, longitude, other_latitude, other_longitude) AS 2 * 6371 * asin(least(1, sqrt(
    sin(radians(other_latitude - latitude) / 2) ^ 2
    + cos(radians(latitude)) * cos(radians(other_latitude)) * sin(radians(other_longitude - longitude) / 2) ^ 2
))) + 0 * (latitude + longitude + other_latitude + other_longitude);

-- An aggregate over a profile's levels: linear in ln p, and NULL outside them.
CREATE MACRO interpolated(above, below, wanted_hpa) AS CASE
    WHEN above.p = below.p THEN above.v
    ELSE above.v + (below.v - above.v) * ln(wanted_hpa / above.p) / ln(below.p / above.p)
END;
CREATE MACRO value_at(pressure_hpa, value, wanted_hpa) AS interpolated(
    max(CASE WHEN value IS NOT NULL AND pressure_hpa > 0 AND pressure_hpa <= wanted_hpa
        THEN {p: pressure_hpa, v: value} END),
    min(CASE WHEN value IS NOT NULL AND pressure_hpa >= wanted_hpa THEN {p: pressure_hpa, v: value} END), wanted_hpa
);

-- Statistics from sums.
CREATE MACRO pooled_bias(n, total) AS sum(total) / sum(n);
CREATE MACRO pooled_rms(n, squares) AS sqrt(sum(squares) / sum(n));
CREATE MACRO pooled_sd(n, total, squares) AS
    sqrt(greatest(sum(squares) - sum(total) ^ 2 / sum(n), 0) / nullif(sum(n) - 1, 0));
-- The cluster-robust standard error: footprints of one overpass share their errors.
CREATE MACRO pooled_bias_se(n, total, overpasses, squares, products, count_squares) AS
    sqrt(
        greatest(
            sum(squares) - 2 * pooled_bias(n, total) * sum(products) + pooled_bias(n, total) ^ 2 * sum(count_squares),
            0
        ) * sum(overpasses) / nullif(sum(overpasses) - 1, 0)
    ) / sum(n);

CREATE VIEW runs AS FROM catalogue.runs;

CREATE VIEW versions AS
SELECT version_id, kind,
       (SELECT list(name ORDER BY name) FROM catalogue.names n WHERE n.version_id = v.version_id) AS names,
       recipe, parents, run_id
FROM catalogue.versions v;

CREATE VIEW source_files AS FROM stored.source_files;

CREATE VIEW downloads AS FROM stored.downloads;

CREATE VIEW footprints AS
SELECT * EXCLUDE (rank, instrument),
       coalesce(instrument, CASE WHEN spectrum_id IS NOT NULL OR platform LIKE 'Metop%' THEN 'iasi' END) AS instrument
FROM stored.footprints WHERE rank IS DISTINCT FROM 'withdrawn';

CREATE VIEW instrument_channels AS
SELECT 'iasi' AS instrument, range::INTEGER AS channel, stored.iasi_wavenumber(range) AS wavenumber,
       stored.iasi_band(range)::SMALLINT AS band, true AS usable
FROM range(1, 8462)
UNION ALL
SELECT instrument, generate_subscripts(wavenumbers, 1)::INTEGER, unnest(wavenumbers), unnest(bands), unnest(usable)
FROM stored.instruments WHERE instrument <> 'iasi';

CREATE VIEW spectrum_channels AS
WITH sets AS (
    SELECT s.* REPLACE (coalesce(s.instrument, 'iasi') AS instrument),
           list_select(wavenumbers, channels::BIGINT[]) AS wavenumbers, list_select(bands, channels::BIGINT[]) AS bands
    FROM stored.channel_sets s LEFT JOIN stored.instruments USING (instrument)
),
readings AS (
    SELECT fov_id, spectrum_id, bad_bands, instrument, apodisation, unnest(channels) AS channel, unnest(counts) AS count,
           unnest(radiance_per_count) AS per_count, unnest(radiance) AS given, unnest(wavenumbers) AS listed_wavenumber,
           unnest(bands) AS listed_band, marked
    FROM stored.spectra JOIN sets USING (channel_set_id)
    LEFT JOIN (SELECT spectrum_id, channels AS marked FROM stored.flagged_channels) USING (spectrum_id)
    WHERE spectrum_id NOT IN (SELECT id FROM stored.superseded)
)
SELECT fov_id, channel::INTEGER AS channel, coalesce(listed_wavenumber, stored.iasi_wavenumber(channel)) AS wavenumber,
       coalesce(count * per_count, given) AS radiance, brightness_temperature(wavenumber, radiance) AS bt_k,
       bad_bands & (1 << (coalesce(listed_band, stored.iasi_band(channel)) - 1)) > 0
           OR coalesce(list_contains(marked, channel), false) AS flagged,
       instrument, apodisation
FROM readings;

-- The sondes that are not where their files put them. Nor are their balloons.
CREATE MACRO stored.misplaced() AS TABLE
SELECT profile_id FROM stored.ascents WHERE position_mark <> 'station is not where it is listed';

CREATE VIEW profiles_all AS
SELECT p.profile_id, p.kind, coalesce(n.name, source, p.version_id) AS source, coalesce(p.site, a.site) AS site, p.time,
       CASE WHEN position_mark IS NULL THEN coalesce(p.latitude, a.latitude) ELSE a.latitude END AS latitude,
       CASE WHEN position_mark IS NULL THEN coalesce(p.longitude, a.longitude) ELSE a.longitude END AS longitude,
       fov_id, surface_pressure_hpa, skin_temperature_k, land_fraction, cloud_fraction, cell_radius_km, top_hpa,
       quality AS input_quality, CASE WHEN position_mark IS NULL THEN marks ELSE marks || [position_mark] END AS marks,
       coalesce(p.sonde_type, a.sonde_type) AS sonde_type, serial_number, processor,
       cloudiness, convergence, producer_flags, simulated, p.version_id, file_ids, duplicate_of, derived_from,
       CASE WHEN p.kind = 'retrieval' THEN n.name IS NOT NULL
            ELSE duplicate_of IS NULL AND derived_from IS NULL AND p.profile_id NOT IN (SELECT id FROM stored.superseded)
       END AS is_current
FROM stored.profiles p
LEFT JOIN (FROM catalogue.names WHERE kind = 'retrieval') n ON n.version_id = p.version_id
-- The time is the same in both, and lets a filter on it pass over the other days' ascents.
LEFT JOIN stored.ascents a ON a.profile_id = p.profile_id AND a.time = p.time;

CREATE VIEW profiles AS SELECT * EXCLUDE (is_current, duplicate_of, derived_from) FROM profiles_all WHERE is_current;

-- Those with a temperature and a place that nothing has superseded. Derived sondes and old retrievals come
-- only if their source is named.
CREATE MACRO stored.usable_profiles(named_source) AS TABLE
FROM profiles_all
WHERE top_hpa IS NOT NULL AND latitude IS NOT NULL AND (
    is_current OR duplicate_of IS NOT NULL
    OR (derived_from IS NOT NULL OR kind = 'retrieval') AND source = named_source
        AND profile_id NOT IN (SELECT id FROM stored.superseded)
);

CREATE VIEW profile_levels_all AS
WITH levels AS (
    SELECT profile_id, time, unnest(pressure_hpa) AS pressure_hpa, unnest(temperature_k) AS temperature_k,
           unnest(specific_humidity) AS specific_humidity, unnest(dewpoint_k) AS dewpoint_k,
           unnest(relative_humidity_pct) AS relative_humidity_pct, unnest(ozone_ppmv) AS ozone_ppmv,
           unnest(height_m) AS height_m, unnest(elapsed_s) AS elapsed_s,
           unnest(CASE WHEN NOT is_misplaced THEN balloon_latitude END) AS balloon_latitude,
           unnest(CASE WHEN NOT is_misplaced THEN balloon_longitude END) AS balloon_longitude,
           unnest(pressure_uncertainty_hpa) AS pressure_uncertainty_hpa,
           unnest(temperature_uncertainty_k) AS temperature_uncertainty_k,
           unnest(relative_humidity_uncertainty_pct) AS relative_humidity_uncertainty_pct, unnest(level_marks) AS bits
    FROM (SELECT *, profile_id IN (FROM stored.misplaced()) AS is_misplaced FROM stored.profiles)
)
SELECT * EXCLUDE (time, bits), try(time + to_milliseconds(round(1000 * elapsed_s)::BIGINT)) AS balloon_time,
       CASE WHEN bits > 0 THEN concat_ws(
           ', ', CASE WHEN bits & 1 > 0 THEN 'repeated pressure' END, CASE WHEN bits & 2 > 0 THEN 'rising pressure' END,
           CASE WHEN bits & 4 > 0 THEN 'descent' END, CASE WHEN bits & 8 > 0 THEN 'impossible pressure' END,
           CASE WHEN bits & 16 > 0 THEN 'impossible temperature' END,
           CASE WHEN bits & 32 > 0 THEN 'impossible humidity' END,
           CASE WHEN bits & 1024 > 0 THEN 'impossible ozone' END
       ) END AS level_marks
FROM levels;

CREATE VIEW profile_levels AS FROM profile_levels_all WHERE profile_id IN (SELECT profile_id FROM profiles);

CREATE VIEW sites AS
WITH known AS (
    SELECT site, first(name ORDER BY name IS NULL, last_year DESC NULLS LAST, name) AS name,
           first(
               struct_pack(latitude, longitude, elevation_m)
               ORDER BY last_year DESC NULLS LAST, latitude, longitude, elevation_m
           ) AS place,
           bool_or(file_id IS NOT NULL) AS is_listed
    FROM stored.stations GROUP BY site
),
launched AS (
    SELECT site, count(*) AS sondes, min(time) AS first_launch, max(time) AS last_launch,
           first(struct_pack(latitude, longitude) ORDER BY latitude IS NULL, time DESC, profile_id) AS place,
           bool_or(simulated) AS simulated
    FROM profiles WHERE kind = 'sonde' AND site IS NOT NULL GROUP BY site
)
-- Where no list has a station, its known place is only what its sondes said, and they may not be believed.
SELECT site, name,
       coalesce(launched.place.latitude, CASE WHEN is_listed OR sondes IS NULL THEN known.place.latitude END) AS latitude,
       coalesce(launched.place.longitude, CASE WHEN is_listed OR sondes IS NULL THEN known.place.longitude END) AS longitude,
       known.place.elevation_m AS elevation_m,
       coalesce(sondes, 0) AS sondes, first_launch, last_launch, coalesce(simulated, false) AS simulated
FROM known FULL JOIN launched USING (site);

CREATE VIEW calculations AS
SELECT id AS calculation_id, model, fov_id, profile_id, skin_temperature_k, simulated, file_id,
       coalesce(instrument, 'iasi') AS instrument
FROM stored.calculations WHERE id NOT IN (SELECT id FROM stored.superseded);

CREATE VIEW calculated_channels AS
WITH readings AS (
    SELECT model, fov_id, profile_id, unnest(channels)::INTEGER AS channel, unnest(radiance)::DOUBLE AS radiance,
           unnest(skin_jacobian) AS skin_jacobian, simulated, coalesce(instrument, 'iasi') AS instrument
    FROM stored.calculations WHERE id NOT IN (SELECT id FROM stored.superseded)
)
SELECT model, fov_id, profile_id, channel, wavenumber, radiance,
       brightness_temperature(wavenumber, radiance) AS bt_k, skin_jacobian, simulated, instrument
FROM readings JOIN instrument_channels USING (instrument, channel);

CREATE VIEW calculated_jacobians AS
SELECT model, fov_id, profile_id,
       unnest(flatten([[each FOR level IN pressure_hpa] FOR each IN channels]))::INTEGER AS channel,
       unnest(repeat(pressure_hpa, len(channels))) AS pressure_hpa,
       unnest(temperature_jacobian) AS temperature_jacobian, unnest(log_humidity_jacobian) AS log_humidity_jacobian,
       simulated
FROM stored.calculations WHERE id NOT IN (SELECT id FROM stored.superseded);

CREATE VIEW product_kernels AS
WITH kernels AS (FROM stored.product_kernels WHERE id NOT IN (SELECT id FROM stored.superseded)),
products AS (FROM profiles WHERE kind = 'product'),
offers AS (
    SELECT profile_id, id, 0 AS choice FROM products JOIN kernels USING (source, profile_id)
    UNION ALL
    SELECT p.profile_id, id, 1 FROM products p JOIN kernels k USING (source, fov_id) WHERE k.profile_id IS NULL
    UNION ALL
    SELECT p.profile_id, id, 2 FROM products p JOIN kernels k USING (source, time)
    WHERE k.profile_id IS NULL AND abs(p.latitude - k.latitude) < 1e-3 AND abs(p.longitude - k.longitude) < 1e-3
    UNION ALL
    SELECT p.profile_id, id, 3 FROM products p JOIN kernels k USING (source)
    WHERE k.profile_id IS NULL AND k.fov_id IS NULL AND k.time IS NULL
),
chosen AS (SELECT profile_id, first(id ORDER BY choice, id) AS id FROM offers GROUP BY profile_id)
SELECT chosen.profile_id, id AS kernel_id, kernels.* EXCLUDE (id, subject, profile_id, fov_id, time, latitude, longitude)
FROM chosen JOIN kernels USING (id);

-- Format 1 did not record what replaced a row. There it is the current row of the same subject.
CREATE VIEW supersessions AS
WITH inputs AS NOT MATERIALIZED (
    SELECT spectrum_id AS id, fov_id AS subject, 'spectra' AS what, NULL::VARCHAR AS source, [file_id] AS file_ids
    FROM stored.spectra
    UNION ALL
    SELECT profile_id, subject, kind || ' profiles', source, file_ids FROM stored.profiles
    WHERE kind <> 'retrieval' AND derived_from IS NULL
    UNION ALL SELECT id, subject, 'calculations', model, [file_id] FROM stored.calculations
    UNION ALL SELECT id, subject, 'product kernels', source, [file_id] FROM stored.product_kernels
),
losers AS (FROM inputs JOIN stored.superseded USING (id)),
heirs AS (
    SELECT subject, min(id) AS id FROM inputs
    WHERE subject IN (SELECT subject FROM losers WHERE replaced_by IS NULL AND withdrawn IS NULL)
      AND id NOT IN (SELECT id FROM stored.superseded)
    GROUP BY subject
),
pairs AS (
    SELECT losers.* REPLACE (coalesce(replaced_by, heirs.id) AS replaced_by) FROM losers LEFT JOIN heirs USING (subject)
),
winners AS (SELECT id, file_ids FROM inputs WHERE id IN (SELECT replaced_by FROM pairs)),
paths AS (
    SELECT file_id, arg_max(concat_ws(':', path, member), run_id) AS path FROM stored.source_files GROUP BY file_id
),
named AS (
    SELECT file_ids, list(path ORDER BY path) AS files
    FROM (SELECT file_ids, unnest(file_ids) AS file_id FROM (SELECT file_ids FROM pairs UNION SELECT file_ids FROM winners))
    JOIN paths USING (file_id) GROUP BY file_ids
)
SELECT what, source, pairs.id, own.files, replaced_by, theirs.files AS replaced_by_files,
       coalesce(withdrawn, false) AS withdrawn, run_id
FROM pairs LEFT JOIN winners ON winners.id = replaced_by
LEFT JOIN named own ON own.file_ids = pairs.file_ids LEFT JOIN named theirs ON theirs.file_ids = winners.file_ids;

CREATE VIEW matchups_all AS
SELECT fov_id, profile_id, distance_km, lag_minutes, simulated, version_id FROM stored.matchups;

CREATE VIEW matchups AS
SELECT fov_id, profile_id, distance_km, lag_minutes, name AS reference, simulated, version_id
FROM stored.matchups JOIN catalogue.names USING (version_id)
WHERE profile_id NOT IN (SELECT id FROM stored.superseded);
