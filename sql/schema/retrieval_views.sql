-- The public views of cloud screens, tunings, regressions, subspaces and retrievals.

CREATE VIEW cloud_screens_all AS
SELECT * EXCLUDE (version_id, inputs), version_id, is_named(version_id) AS is_current FROM stored.cloud_screens;

CREATE VIEW cloud_screens AS SELECT * EXCLUDE (is_current) FROM cloud_screens_all WHERE is_current;

CREATE VIEW tunings AS
SELECT name AS tuning, t.* EXCLUDE (version_id, prior_places, prior_departures, prior_measured), version_id,
       instrument_of(version_id) AS instrument
FROM stored.tunings t JOIN catalogue.names USING (version_id);

CREATE VIEW tuning_scenes_all AS
SELECT name AS tuning, s.* EXCLUDE (version_id), version_id
FROM stored.tuning_scenes s LEFT JOIN catalogue.names USING (version_id);

CREATE VIEW tuning_scenes AS
SELECT * EXCLUDE (rejection) FROM tuning_scenes_all WHERE tuning IS NOT NULL AND rejection IS NULL;

CREATE VIEW tuning_channels_all AS
SELECT name AS tuning, platform, channel::INTEGER AS channel, wavenumber_of(channel, instrument_of(version_id)) AS wavenumber,
       c.* EXCLUDE (version_id, platform, channel, first_edge_k, bin_width_k, bin_counts), version_id,
       instrument_of(version_id) AS instrument
FROM stored.tuning_channels c LEFT JOIN catalogue.names USING (version_id);

CREATE VIEW tuning_channels AS FROM tuning_channels_all WHERE tuning IS NOT NULL;

CREATE VIEW tuning_histograms AS
WITH bins AS (
    SELECT * EXCLUDE (bin_counts), unnest(bin_counts) AS scenes, generate_subscripts(bin_counts, 1) AS bin
    FROM stored.tuning_channels JOIN catalogue.names USING (version_id)
)
SELECT name AS tuning, platform, channel::INTEGER AS channel, first_edge_k + (bin - 0.5) * bin_width_k AS departure_k,
       bin_width_k, scenes AS n,
       bins.n * bin_width_k / nullif(sd_k, 0) / sqrt(2 * pi()) * exp(-0.5 * ((departure_k - bias_k) / nullif(sd_k, 0)) ^ 2)
           AS gaussian_n,
       simulated, version_id
FROM bins;

CREATE VIEW tuning_biases AS
WITH readings AS (
    SELECT * EXCLUDE (n, bias_k), generate_subscripts(n, 1)::INTEGER AS channel, unnest(n) AS n, unnest(bias_k) AS bias_k
    FROM stored.tuning_biases JOIN catalogue.names USING (version_id)
)
SELECT name AS tuning, platform, scan_position, detector, channel, wavenumber_of(channel, instrument_of(version_id)) AS wavenumber, n, bias_k,
       simulated, version_id
FROM readings WHERE n > 0;

-- DuckDB's own refuses empty lists that it has read from Parquet.
CREATE MACRO dot_product(a, b) AS CASE WHEN len(a) = 0 THEN 0 ELSE list_dot_product(a, b) END;

CREATE VIEW tuning_errors AS
SELECT name AS tuning, channel::INTEGER AS channel, wavenumber_of(channel, instrument_of(version_id)) AS wavenumber, used, sd_k, noise_k,
       noise_factor, own_k, sqrt(dot_product(shared_k, shared_k)) AS shared_sd_k, simulated, version_id
FROM stored.tuning_errors JOIN catalogue.names USING (version_id);

-- The covariance that a tuning's retrievals assume, in K², between each pair of a list of channels.
CREATE MACRO covariance_of(tuning_name, channels) AS TABLE
WITH asked AS (SELECT tuning_name AS _name, unnest(channels) AS _channel),
chosen AS (
    SELECT e.*, covariance_k2, json_extract_string(recipe, '$.settings.covariance') AS form,
           noise_correlations, bands[channel] AS band
    FROM stored.tuning_errors e JOIN catalogue.names USING (version_id) JOIN catalogue.versions USING (version_id)
    LEFT JOIN stored.instruments ON instrument = json_extract_string(recipe, '$.settings.instrument')
    SEMI JOIN asked ON name = _name AND channel = _channel
    LEFT JOIN (FROM stored.tuning_matrices SEMI JOIN asked ON channel = _channel) USING (version_id, channel)
),
pairs AS (
    SELECT a.channel::INTEGER AS channel, b.channel::INTEGER AS other_channel, a.simulated,
           CASE WHEN a.form = 'full' AND a.channel >= b.channel THEN a.covariance_k2[len(b.covariance_k2)]
                WHEN a.form = 'full' THEN b.covariance_k2[len(a.covariance_k2)]
                WHEN a.form = 'diagonal' AND a.channel = b.channel THEN greatest(a.sd_k, a.noise_k) ^ 2
                ELSE CASE WHEN a.form = 'diagonal' THEN 0 ELSE dot_product(a.shared_k, b.shared_k) END + CASE
                    WHEN a.channel = b.channel THEN a.noise_k ^ 2 + a.own_k ^ 2
                    WHEN abs(a.channel - b.channel) > 4 OR a.band <> b.band THEN 0
                    WHEN a.band IS NOT NULL
                        THEN a.noise_k * b.noise_k * coalesce(a.noise_correlations[abs(a.channel - b.channel)], 0)
                    ELSE a.noise_k * b.noise_k * 0.93 * 2 ^ (-0.5 * (a.channel - b.channel) ^ 2)
                END
           END AS covariance_k2
    FROM chosen a, chosen b
),
variances AS (SELECT channel, covariance_k2 AS variance FROM pairs WHERE channel = other_channel)
SELECT p.channel, other_channel, covariance_k2, covariance_k2 / sqrt(a.variance * b.variance) AS correlation, simulated
FROM pairs p JOIN variances a ON a.channel = p.channel JOIN variances b ON b.channel = other_channel
ORDER BY 1, 2;

CREATE VIEW experiment_levels AS
SELECT name AS tuning, e.* EXCLUDE (version_id), version_id
FROM stored.experiment_levels e JOIN catalogue.names USING (version_id);

CREATE VIEW experiment_scenes AS
SELECT name AS tuning, e.* EXCLUDE (version_id), version_id
FROM stored.experiment_scenes e JOIN catalogue.names USING (version_id);

-- Each kind of errors against the fullest, on the same scenes. Scenes that share a reference count as one.
CREATE VIEW experiments AS
WITH paired AS (
    SELECT *, mean_square - first(mean_square) OVER (
        PARTITION BY tuning, fov_id, variable ORDER BY errors <> 'full', errors <> 'components'
    ) AS excess
    FROM experiment_scenes
),
by_reference AS (
    SELECT tuning, version_id, errors, variable, profile_id, count(*) AS m, sum(excess) AS s, sum(mean_square) AS square,
           sum(predicted_mean_square) AS predicted, sum(expected_mean_square) AS expected,
           count(*) FILTER (quality = 'not_converged') AS stuck, bool_or(simulated) AS simulated
    FROM paired GROUP BY ALL
)
SELECT tuning, errors, variable, sum(m)::BIGINT AS n, sum(stuck)::BIGINT AS not_converged, sqrt(sum(square) / sum(m)) AS rms,
       sqrt(sum(predicted) / sum(m)) AS predicted_rms, sqrt(sum(expected) / sum(m)) AS expected_rms,
       rms - sqrt(sum(square - s) / sum(m)) AS rms_excess,
       pooled_bias_se(m, s, 1, s * s, s * m, m * m) / (2 * rms - rms_excess) AS rms_excess_se,
       bool_or(simulated) AS simulated, version_id
FROM by_reference GROUP BY tuning, version_id, errors, variable;

CREATE VIEW regression_errors AS
SELECT name AS regression, e.* EXCLUDE (version_id), version_id
FROM stored.regression_errors e JOIN catalogue.names USING (version_id);

CREATE VIEW subspace_channels AS
SELECT name AS subspaces, space, band, channel::INTEGER AS channel, wavenumber_of(channel, instrument_of(version_id)) AS wavenumber,
       c.* EXCLUDE (version_id, space, band, channel), version_id, instrument_of(version_id) AS instrument
FROM stored.subspace_channels c JOIN catalogue.names USING (version_id);

CREATE VIEW subspace_components AS
SELECT name AS subspaces, c.* EXCLUDE (version_id), version_id
FROM stored.subspace_components c JOIN catalogue.names USING (version_id);

CREATE VIEW subspace_residuals AS
WITH readings AS (
    SELECT * EXCLUDE (mean, sd), generate_subscripts(mean, 1)::INTEGER AS channel, unnest(mean) AS mean, unnest(sd) AS sd
    FROM stored.subspace_residuals JOIN catalogue.names USING (version_id)
)
SELECT name AS subspaces, spectra, scan_position, channel, wavenumber_of(channel, instrument_of(version_id)) AS wavenumber, n,
       mean AS mean_over_noise, sd AS sd_over_noise, simulated, version_id
FROM readings WHERE mean IS NOT NULL;

-- A footprint's scores in the signal space. A band of which it lacks a channel gives NULL.
CREATE MACRO scores_of(subspaces_name, footprint) AS TABLE
WITH given AS (FROM stored.underscored('spectrum_channels') WHERE _fov_id = footprint AND NOT _flagged),
-- The spaces are of spectra as fits see them, so raw radiances are apodised first.
taps AS (
    SELECT _instrument, unnest(_apodisation_weights) AS _weight, len(_apodisation_weights) AS _taps, _bands,
           generate_subscripts(_apodisation_weights, 1) - (len(_apodisation_weights) + 1) // 2 AS _shift
    FROM stored.underscored('stored.instruments')
),
as_fitted AS (
    SELECT _instrument, _channel, _radiance FROM given WHERE _apodisation IS DISTINCT FROM 'none'
    UNION ALL
    SELECT _instrument, _channel - _shift, sum(_weight * _radiance) FROM given JOIN taps USING (_instrument)
    WHERE _apodisation = 'none' AND _bands[_channel] = _bands[_channel - _shift]
    GROUP BY 1, 2 HAVING count(_radiance) = any_value(_taps)
),
terms AS (
    SELECT _band AS band, generate_subscripts(_loadings, 1) AS component,
           unnest(_loadings) * (_radiance - _mean_radiance) / _noise_radiance AS term
    FROM (FROM stored.underscored('subspace_channels') WHERE _subspaces = subspaces_name AND _space = 'signal')
    LEFT JOIN as_fitted USING (_instrument, _channel)
)
SELECT band, component, CASE WHEN count(term) = count(*) THEN sum(term) END AS score
FROM terms GROUP BY band, component ORDER BY 1, 2;

CREATE MACRO reconstructed_of(subspaces_name, footprint) AS TABLE
WITH asked AS (SELECT subspaces_name AS _name),
scores AS (
    SELECT band, list(score ORDER BY component) AS scores FROM scores_of(subspaces_name, footprint)
    WHERE score IS NOT NULL GROUP BY band
)
SELECT channel, wavenumber, mean_radiance + noise_radiance * list_dot_product(loadings, scores) AS radiance,
       brightness_temperature(wavenumber, radiance) AS bt_k, selection_rank
FROM subspace_channels JOIN scores USING (band) WHERE subspaces = (FROM asked) AND space = 'signal' ORDER BY channel;

CREATE VIEW retrievals_all AS
SELECT name AS source,
       r.* EXCLUDE (
           version_id, inputs, cloud_verdict, verdict_rests_on, cloud_top_hpa, effective_cloud_fraction, good_down_to_hpa,
           cloud_fractions
       ),
       version_id, cloud_verdict, verdict_rests_on, cloud_top_hpa, effective_cloud_fraction, good_down_to_hpa,
       cloud_fractions
FROM stored.retrievals r LEFT JOIN catalogue.names USING (version_id);

CREATE VIEW retrievals AS
SELECT * EXCLUDE (
    emissivity, temperature_sd_k, log_humidity_sd, log_ozone_sd, prior_temperature_k, prior_specific_humidity,
    prior_ozone_ppmv, covariance, averaging_kernel, cloud_fractions
)
FROM retrievals_all WHERE source IS NOT NULL;

CREATE VIEW retrieval_levels AS
SELECT profile_id, unnest(pressure_hpa) AS pressure_hpa, unnest(temperature_sd_k) AS temperature_sd_k,
       unnest(log_humidity_sd) AS log_humidity_sd, unnest(log_ozone_sd) AS log_ozone_sd,
       unnest(prior_temperature_k) AS prior_temperature_k, unnest(prior_specific_humidity) AS prior_specific_humidity,
       unnest(prior_ozone_ppmv) AS prior_ozone_ppmv
FROM stored.retrievals r JOIN stored.profiles USING (profile_id)
WHERE is_named(r.version_id);
