-- The catalogue lives in archive.duckdb itself.
CREATE SCHEMA catalogue;
CREATE TABLE catalogue.format (number INTEGER);
CREATE TABLE catalogue.files (
    table_name VARCHAR, path VARCHAR, rows BIGINT, bytes BIGINT, sha256 VARCHAR, run_id INTEGER, first_day DATE,
    last_day DATE, first_id VARCHAR, last_id VARCHAR, version_ids VARCHAR[], is_dated BOOLEAN, simulated_rows BIGINT,
    real_rows BIGINT, profile_kind VARCHAR
);
CREATE TABLE catalogue.versions (version_id VARCHAR, kind VARCHAR, recipe VARCHAR, parents VARCHAR[], run_id INTEGER);
-- The runs that changed an input on each day, and the last that brought each growing version up to date.
CREATE TABLE catalogue.changes (subject VARCHAR, day DATE, rows BIGINT, run_id INTEGER);
CREATE TABLE catalogue.updates (version_id VARCHAR, run_id INTEGER);
CREATE TABLE catalogue.names (kind VARCHAR, name VARCHAR, version_id VARCHAR, run_id INTEGER);
CREATE TABLE catalogue.runs (
    run_id INTEGER, command VARCHAR, version_id VARCHAR, started TIMESTAMP, finished TIMESTAMP, code VARCHAR,
    passed BIGINT, failed BIGINT, details VARCHAR
);

-- These tables stay empty. Each fixes the columns of a folder of Parquet files, which the view of the same
-- name in the schema `stored` reads.
CREATE SCHEMA layout;
CREATE SCHEMA stored;

CREATE TABLE layout.source_files (
    file_id VARCHAR, path VARCHAR, member VARCHAR, bytes BIGINT, format VARCHAR, status VARCHAR,
    kept VARCHAR, read_with VARCHAR, message VARCHAR, run_id INTEGER, again BOOLEAN
);

-- What `fetch` got. Its `path` is that of the rows in source_files.
CREATE TABLE layout.downloads (
    source VARCHAR, name VARCHAR, origin VARCHAR, request VARCHAR, bytes BIGINT, sha256 VARCHAR, time TIMESTAMP,
    path VARCHAR, sites VARCHAR[], radius_km DOUBLE, problem VARCHAR, run_id INTEGER
);

CREATE TABLE layout.footprints (
    fov_id VARCHAR, platform VARCHAR, time TIMESTAMP, latitude DOUBLE, longitude DOUBLE,
    satellite_zenith_deg DOUBLE, solar_zenith_deg DOUBLE, scan_position SMALLINT, detector SMALLINT,
    land_fraction DOUBLE, cloud_fraction DOUBLE, bad_bands SMALLINT, degraded BOOLEAN, quality_detail INTEGER,
    processor VARCHAR, spectrum_id VARCHAR, simulated BOOLEAN, file_id VARCHAR, rank VARCHAR, instrument VARCHAR
);

-- Each instrument's definition, from its first ingest, so that plain SQL knows its channels. The lists have them all.
-- The views know IASI's by themselves, since format 1 has no such row; and wherever an instrument is NULL, it is IASI.
CREATE TABLE layout.instruments (
    instrument VARCHAR, wavenumbers DOUBLE[], bands SMALLINT[], usable BOOLEAN[], noise_correlations DOUBLE[],
    apodisation_weights DOUBLE[]
);

-- `apodisation` is that of the radiances as they came, for an instrument whose files can have it or not.
CREATE TABLE layout.channel_sets (
    channel_set_id VARCHAR, channels SMALLINT[], radiance_per_count DOUBLE[], instrument VARCHAR, apodisation VARCHAR
);

-- A spectrum has the instrument's own `counts`, or a table's `radiance`.
CREATE TABLE layout.spectra (
    spectrum_id VARCHAR, fov_id VARCHAR, channel_set_id VARCHAR, rank VARCHAR, bad_bands SMALLINT,
    counts SMALLINT[], radiance FLOAT[], file_id VARCHAR
);

-- The single channels that a spectrum's file marks as bad, if there are any.
CREATE TABLE layout.flagged_channels (spectrum_id VARCHAR, fov_id VARCHAR, channels SMALLINT[]);

-- Profiles with one `subject` describe the same thing. The highest `rank` is current, and of equals the later.
CREATE TABLE layout.profiles (
    profile_id VARCHAR, subject VARCHAR, kind VARCHAR, source VARCHAR, version_id VARCHAR, site VARCHAR,
    time TIMESTAMP, latitude DOUBLE, longitude DOUBLE, fov_id VARCHAR, surface_pressure_hpa DOUBLE,
    skin_temperature_k DOUBLE, land_fraction DOUBLE, cell_radius_km DOUBLE, top_hpa DOUBLE, marks VARCHAR[],
    simulated BOOLEAN, file_ids VARCHAR[], pressure_hpa DOUBLE[], temperature_k DOUBLE[],
    specific_humidity DOUBLE[], dewpoint_k DOUBLE[], relative_humidity_pct DOUBLE[], ozone_ppmv DOUBLE[],
    rank VARCHAR, quality VARCHAR, sonde_type VARCHAR, serial_number VARCHAR, processor VARCHAR, cloud_fraction DOUBLE,
    cloudiness VARCHAR, convergence VARCHAR, producer_flags VARCHAR, height_m DOUBLE[], elapsed_s DOUBLE[],
    balloon_latitude DOUBLE[], balloon_longitude DOUBLE[], pressure_uncertainty_hpa DOUBLE[],
    temperature_uncertainty_k DOUBLE[], relative_humidity_uncertainty_pct DOUBLE[], level_marks SMALLINT[],
    derived_from VARCHAR[]
);

-- Rows of station lists, and the places from which sondes were launched, which have no `file_id`.
CREATE TABLE layout.stations (
    site VARCHAR, name VARCHAR, latitude DOUBLE, longitude DOUBLE, elevation_m DOUBLE, first_year INTEGER,
    last_year INTEGER, file_id VARCHAR
);

-- The sondes that repeat another, or take from another or from a station what their own file lacks.
-- With a `position_mark`, the position here counts in place of the file's, even if it is NULL.
CREATE TABLE layout.ascents (
    profile_id VARCHAR, time TIMESTAMP, duplicate_of VARCHAR, site VARCHAR, latitude DOUBLE, longitude DOUBLE,
    sonde_type VARCHAR, position_mark VARCHAR
);

-- Spectra from a user's own model. Jacobians are (channel, level), row by row.
CREATE TABLE layout.calculations (
    id VARCHAR, subject VARCHAR, model VARCHAR, fov_id VARCHAR, profile_id VARCHAR, skin_temperature_k DOUBLE,
    simulated BOOLEAN, file_id VARCHAR, channels SMALLINT[], radiance FLOAT[], pressure_hpa DOUBLE[],
    temperature_jacobian FLOAT[], log_humidity_jacobian FLOAT[], skin_jacobian FLOAT[], instrument VARCHAR
);

-- For one profile of a product, known by its id, its footprint or its time and place, or else for all. Matrices by row.
CREATE TABLE layout.product_kernels (
    id VARCHAR, subject VARCHAR, source VARCHAR, profile_id VARCHAR, fov_id VARCHAR, time TIMESTAMP, latitude DOUBLE,
    longitude DOUBLE, simulated BOOLEAN, file_id VARCHAR, pressure_hpa DOUBLE[], prior_temperature_k DOUBLE[],
    prior_specific_humidity DOUBLE[], temperature_kernel DOUBLE[], log_humidity_kernel DOUBLE[],
    temperature_prior_covariance DOUBLE[], log_humidity_prior_covariance DOUBLE[]
);

-- Spectra, profiles, calculations and kernels that a corrected input has replaced. One is `withdrawn` if its own file,
-- read again, no longer gives it.
CREATE TABLE layout.superseded (id VARCHAR, run_id INTEGER, replaced_by VARCHAR, withdrawn BOOLEAN);

CREATE TABLE layout.grids (grid_id VARCHAR, declared_step_deg DOUBLE, latitude DOUBLE[], longitude DOUBLE[]);
CREATE TABLE layout.hybrid_levels (levels_id VARCHAR, a_pa DOUBLE[], b DOUBLE[]);

-- Where each field of a remembered file is. `position` is a GRIB message's offset and length, or an index into a
-- netCDF variable. A temperature field serves the footprints and launches between its two limits.
-- `like_a_mean` is 1 if a netCDF file has only midnights, and 2 if only firsts of months, not labelled as moments.
CREATE TABLE layout.grid_fields (
    file_id VARCHAR, position BIGINT[], netcdf_variable VARCHAR, model VARCHAR, grid_id VARCHAR, time TIMESTAMP,
    serves_from TIMESTAMP, serves_until TIMESTAMP, variable VARCHAR, level_type VARCHAR, level DOUBLE,
    levels_id VARCHAR, level_count SMALLINT, preliminary BOOLEAN, lead_hours DOUBLE, file_number INTEGER,
    simulated BOOLEAN, run_id INTEGER, like_a_mean SMALLINT
);

CREATE TABLE layout.matchups (
    version_id VARCHAR, fov_id VARCHAR, profile_id VARCHAR, distance_km DOUBLE, lag_minutes DOUBLE,
    simulated BOOLEAN
);

-- A footprint is screened when a job first needs it, and again if its `inputs` change.
CREATE TABLE layout.cloud_screens (
    version_id VARCHAR, fov_id VARCHAR, inputs VARCHAR, cloud_verdict VARCHAR, verdict_rests_on VARCHAR,
    cloud_evidence DOUBLE, cloud_top_hpa DOUBLE, effective_cloud_fraction DOUBLE, expected_skin_k DOUBLE,
    expected_skin_sd_k DOUBLE, clear_skin_k DOUBLE, spectrum_id VARCHAR, nwp_profile_id VARCHAR,
    skin_profile_id VARCHAR, simulated BOOLEAN
);

CREATE TABLE layout.tuning_scenes (
    version_id VARCHAR, fov_id VARCHAR, spectrum_id VARCHAR, profile_id VARCHAR, held_out BOOLEAN,
    rejection VARCHAR, surface_pressure_hpa DOUBLE, surface_pressure_from VARCHAR, land_fraction DOUBLE,
    skin_temperature_k DOUBLE, skin_temperature_from VARCHAR, emissivity_from VARCHAR, reference_top_hpa DOUBLE,
    humidity_top_hpa DOUBLE, continued_from VARCHAR, nwp_profile_id VARCHAR, window_k DOUBLE, split_window_k DOUBLE,
    short_wave_k DOUBLE, fitted_skin_k DOUBLE, observed_window_k DOUBLE, simulated BOOLEAN
);

CREATE TABLE layout.tuning_channels (
    version_id VARCHAR, platform VARCHAR, channel SMALLINT, n BIGINT, bias_k DOUBLE, sd_k DOUBLE, noise_k DOUBLE,
    used BOOLEAN, gaussian BOOLEAN, gaussian_distance DOUBLE, model_gap VARCHAR, held_out_n BIGINT,
    held_out_bias_k DOUBLE, held_out_sd_k DOUBLE, simulated BOOLEAN, first_edge_k DOUBLE, bin_width_k DOUBLE,
    bin_counts INTEGER[]
);

-- The lists have all the instrument's channels. A NULL key stands for all.
CREATE TABLE layout.tuning_biases (
    version_id VARCHAR, platform VARCHAR, scan_position SMALLINT, detector SMALLINT, simulated BOOLEAN, n BIGINT[],
    bias_k DOUBLE[]
);

-- `shared_k` is the channel's part in each pattern that channels share.
CREATE TABLE layout.tuning_errors (
    version_id VARCHAR, channel SMALLINT, asked_for BOOLEAN, gaussian BOOLEAN, used BOOLEAN, sd_k DOUBLE,
    noise_k DOUBLE, noise_factor DOUBLE, own_k DOUBLE, simulated BOOLEAN, shared_k DOUBLE[]
);

-- The lower triangle of a full covariance: each row runs up to its own channel.
CREATE TABLE layout.tuning_matrices (version_id VARCHAR, channel SMALLINT, covariance_k2 FLOAT[]);

-- The state is temperature and ln q on the 101 levels from the top, the skin less the air, and ln ozone over its
-- climatology. A prior with no mean takes the climatology's. A local one has the last three, a row for each reference.
CREATE TABLE layout.tunings (
    version_id VARCHAR, reference_count BIGINT, climatology_weight DOUBLE, shrinkage DOUBLE, full_shrinkage DOUBLE,
    simulated BOOLEAN, prior_mean DOUBLE[], prior_covariance DOUBLE[], prior_places DOUBLE[], prior_departures DOUBLE[],
    prior_measured DOUBLE[]
);

CREATE TABLE layout.experiment_scenes (
    version_id VARCHAR, errors VARCHAR, fov_id VARCHAR, profile_id VARCHAR, quality VARCHAR, variable VARCHAR,
    mean_square DOUBLE, predicted_mean_square DOUBLE, expected_mean_square DOUBLE, simulated BOOLEAN
);

CREATE TABLE layout.experiment_levels (
    version_id VARCHAR, errors VARCHAR, variable VARCHAR, pressure_hpa DOUBLE, n BIGINT, bias DOUBLE,
    predicted_bias DOUBLE, sd DOUBLE, predicted_sd DOUBLE, expected_rms DOUBLE, simulated BOOLEAN, element SMALLINT,
    covariance DOUBLE[], predicted_covariance DOUBLE[]
);

-- Matrices are row by row.
CREATE TABLE layout.regressions (
    version_id VARCHAR, usual_misfit DOUBLE, simulated BOOLEAN, channels SMALLINT[], mean_k DOUBLE[], scale_k DOUBLE[],
    vectors FLOAT[], score_sd DOUBLE[], coefficients DOUBLE[], error_covariance DOUBLE[]
);

CREATE TABLE layout.regression_errors (
    version_id VARCHAR, scenes VARCHAR, variable VARCHAR, eigenvectors SMALLINT, n BIGINT, rms DOUBLE, chosen BOOLEAN,
    simulated BOOLEAN
);

CREATE TABLE layout.subspace_channels (
    version_id VARCHAR, space VARCHAR, band SMALLINT, channel SMALLINT, noise_radiance DOUBLE, mean_radiance DOUBLE,
    selection_rank SMALLINT, simulated BOOLEAN, loadings DOUBLE[]
);

CREATE TABLE layout.subspace_components (
    version_id VARCHAR, space VARCHAR, band SMALLINT, component SMALLINT, variance DOUBLE, principal_angle_deg DOUBLE,
    condition_number DOUBLE, simulated BOOLEAN
);

-- The lists start at the first channel, with NULL for one that is not in the spaces. They are in units of the noise.
CREATE TABLE layout.subspace_residuals (
    version_id VARCHAR, spectra VARCHAR, scan_position SMALLINT, n BIGINT, simulated BOOLEAN, mean DOUBLE[], sd DOUBLE[]
);

-- What calculated spectra have outside the signal space, in radiance, at its selected channels in their order.
CREATE TABLE layout.subspace_gaps (version_id VARCHAR, mean DOUBLE[], covariance DOUBLE[]);

-- The vectors in which a version's covariances and kernels are given: (level, vector), row by row.
CREATE TABLE layout.retrieval_bases (
    version_id VARCHAR, temperature DOUBLE[], log_humidity DOUBLE[], log_ozone DOUBLE[], weights DOUBLE[],
    unresolved_covariance DOUBLE[]
);

CREATE TABLE layout.retrievals (
    version_id VARCHAR, fov_id VARCHAR, spectrum_id VARCHAR, profile_id VARCHAR, inputs VARCHAR, quality VARCHAR,
    failure VARCHAR, iterations SMALLINT, started_from VARCHAR, channel_count SMALLINT, cost DOUBLE, chi_square DOUBLE,
    degrees_of_freedom DOUBLE, temperature_freedom DOUBLE, humidity_freedom DOUBLE, ozone_freedom DOUBLE,
    information_bits DOUBLE, surface_pressure_from VARCHAR, surface_profile_id VARCHAR, emissivity_from VARCHAR,
    simulated BOOLEAN, emissivity FLOAT[], temperature_sd_k FLOAT[], log_humidity_sd FLOAT[], log_ozone_sd FLOAT[],
    skin_temperature_sd_k DOUBLE, prior_skin_temperature_k DOUBLE, prior_temperature_k FLOAT[],
    prior_specific_humidity FLOAT[], prior_ozone_ppmv FLOAT[], covariance FLOAT[], averaging_kernel FLOAT[],
    cloud_verdict VARCHAR, verdict_rests_on VARCHAR, cloud_top_hpa DOUBLE, effective_cloud_fraction DOUBLE,
    good_down_to_hpa DOUBLE, cloud_fractions FLOAT[]
);

-- A pair that is `left_out` has no comparisons, and counts in the yield.
CREATE TABLE layout.validation_pairs (
    version_id VARCHAR, test_profile_id VARCHAR, reference_profile_id VARCHAR, fov_id VARCHAR, site VARCHAR,
    time TIMESTAMP, day DATE, overpass VARCHAR, left_out VARCHAR, in_range BOOLEAN, trained_on BOOLEAN, daylight VARCHAR,
    surface VARCHAR, platform VARCHAR, scan_position SMALLINT, sonde_type VARCHAR, processor VARCHAR, kernel_id VARCHAR,
    simulated BOOLEAN, cloud VARCHAR, good_down_to_hpa DOUBLE, mismatch_id VARCHAR
);

-- The mismatch of one site and month against the lag. Its id is a hash of the sondes that it is from.
CREATE TABLE layout.mismatches (
    version_id VARCHAR, mismatch_id VARCHAR, variable VARCHAR, pressure_hpa DOUBLE, sondes BIGINT,
    sonde_lag_minutes DOUBLE, lag_minutes DOUBLE[], mismatch_sd DOUBLE[]
);

-- The compared sondes that report humidity above the height up to which it counts.
CREATE TABLE layout.humidity_tops (
    version_id VARCHAR, day DATE, profile_id VARCHAR, humidity_top_hpa DOUBLE, limited_by VARCHAR
);

-- Test less reference for one pair of profiles, at the pressures that both reach.
CREATE TABLE layout.comparisons (
    version_id VARCHAR, test_profile_id VARCHAR, reference_profile_id VARCHAR, day DATE, variable VARCHAR,
    vertical VARCHAR, smoothed BOOLEAN, pressure_hpa DOUBLE[], difference DOUBLE[], reference_value DOUBLE[],
    distance_km FLOAT[], lag_minutes FLOAT[], uncertainty FLOAT[]
);

-- The sums are those of the macro `sums_of_an_overpass`.
CREATE TABLE layout.validation_days (
    version_id VARCHAR, site VARCHAR, day DATE, variable VARCHAR, vertical VARCHAR, smoothed BOOLEAN,
    pressure_hpa DOUBLE, n BIGINT, total DOUBLE, squares DOUBLE, reference_total DOUBLE, reference_squares DOUBLE,
    reference_products DOUBLE, tested BIGINT, agreeing BIGINT, consistent BIGINT, overpasses BIGINT,
    overpass_squares DOUBLE, overpass_products DOUBLE, overpass_count_squares DOUBLE, simulated BOOLEAN,
    overpass_count_cubes DOUBLE, overpass_count_fourths DOUBLE, overpass_count_fifths DOUBLE, relative_n BIGINT,
    relative_total DOUBLE, relative_squares DOUBLE
);

-- The same sums for whole months, each under its first day: of all pairs, where `split` is 'none', and by each split but
-- the scan position. A validation has them for all its months before `summed_before`, which begins its newest.
CREATE TABLE layout.validation_months AS
SELECT *, NULL::VARCHAR AS split, NULL::VARCHAR AS split_value FROM layout.validation_days;
CREATE TABLE layout.summed_validations (version_id VARCHAR, summed_before DATE);

-- Daily mean differences on levels, by who measured. A place is a site, or else a box of the globe.
CREATE TABLE layout.validation_series (
    version_id VARCHAR, site VARCHAR, place VARCHAR, platform VARCHAR, daylight VARCHAR, day DATE, variable VARCHAR,
    overpasses INTEGER, simulated BOOLEAN, pressure_hpa DOUBLE[], mean DOUBLE[]
);

-- With the day's commonest sonde type and processor. The list has an entry for each accepted pair that stops at a cloud.
CREATE TABLE layout.validation_yields (
    version_id VARCHAR, site VARCHAR, day DATE, collocated BIGINT, accepted BIGINT, sonde_type VARCHAR, processor VARCHAR,
    good_down_to_hpa DOUBLE[]
);

CREATE TABLE layout.assessments (
    version_id VARCHAR, retrieval VARCHAR, test VARCHAR, site VARCHAR, period VARCHAR, variable VARCHAR, missing VARCHAR,
    first_day DATE, last_day DATE, n BIGINT, incomplete BIGINT, overpasses BIGINT, unrepeatable BIGINT, sondes BIGINT,
    sonde_pairs BIGINT, sonde_lag_minutes DOUBLE, mean_lag_minutes DOUBLE, mean_distance_km DOUBLE,
    extrapolated BOOLEAN, has_kernels BOOLEAN, held_out_only BOOLEAN, adequate_only BOOLEAN, simulated BOOLEAN,
    mismatch_from VARCHAR
);

CREATE TABLE layout.budget_levels (
    version_id VARCHAR, period VARCHAR, variable VARCHAR, pressure_hpa DOUBLE, bias DOUBLE, bias_se DOUBLE,
    bias_low DOUBLE, bias_high DOUBLE,
    noise_sd DOUBLE, noise_low DOUBLE, noise_high DOUBLE, linear_noise_sd DOUBLE, linear_noise_low DOUBLE,
    linear_noise_high DOUBLE, spatial_sd DOUBLE, spatial_low DOUBLE, spatial_high DOUBLE, temporal_sd DOUBLE,
    temporal_low DOUBLE, temporal_high DOUBLE, unsmoothed_temporal_sd DOUBLE, unsmoothed_temporal_low DOUBLE,
    unsmoothed_temporal_high DOUBLE, sonde_sd DOUBLE, sonde_low DOUBLE, sonde_high DOUBLE, smoothing_sd DOUBLE,
    smoothing_low DOUBLE, smoothing_high DOUBLE, residual_sd DOUBLE, residual_low DOUBLE, residual_high DOUBLE,
    unmodelled_sd DOUBLE, unmodelled_low DOUBLE, unmodelled_high DOUBLE, expected_sd DOUBLE, expected_low DOUBLE,
    expected_high DOUBLE, assessed_sd DOUBLE, assessed_low DOUBLE, assessed_high DOUBLE, difference_sd DOUBLE,
    difference_low DOUBLE, difference_high DOUBLE, natural_sd DOUBLE, natural_low DOUBLE, natural_high DOUBLE,
    selection_bias DOUBLE, not_assessed VARCHAR
);

CREATE TABLE layout.budget_matrices (
    version_id VARCHAR, period VARCHAR, variable VARCHAR, matrix VARCHAR, pressure_hpa DOUBLE,
    other_pressure_hpa DOUBLE[], value DOUBLE[]
);

CREATE TABLE layout.structure_functions (
    version_id VARCHAR, period VARCHAR, variable VARCHAR, pressure_hpa DOUBLE, distance_km DOUBLE, overpasses BIGINT,
    mean_square DOUBLE, line DOUBLE, parabola DOUBLE
);

CREATE TABLE layout.collocation_criteria (
    version_id VARCHAR, period VARCHAR, variable VARCHAR, radius_km DOUBLE, window_min DOUBLE, matchups BIGINT,
    sondes BIGINT, pressure_hpa DOUBLE, spatial_sd DOUBLE, temporal_sd DOUBLE, mismatch_sd DOUBLE, measured_sd DOUBLE
);

-- One row for each variable. The first has the running RMS, at some of the channels.
CREATE TABLE layout.adequacy (
    version_id VARCHAR, inputs VARCHAR, fov_id VARCHAR, profile_id VARCHAR, variable VARCHAR, score DOUBLE,
    adequate BOOLEAN, no_verdict VARCHAR, continued_from VARCHAR, skin_temperature_k DOUBLE, simulated BOOLEAN, pressure_hpa DOUBLE[],
    departure FLOAT[], deviation FLOAT[], retrieval_sd FLOAT[], channels SMALLINT[], running_rms FLOAT[],
    running_rms_k FLOAT[]
);

-- OBS−CALC of one day and group, for a block of neighbouring channels. A NULL detector or scan position stands for all.
CREATE TABLE layout.departure_days (
    version_id VARCHAR, day DATE, platform VARCHAR, detector SMALLINT, scan_position SMALLINT, first_channel SMALLINT,
    overpasses INTEGER, block_mean_k FLOAT, simulated BOOLEAN, n INTEGER[], mean_k FLOAT[], sd_k FLOAT[]
);

-- The same by who measured, as in validation_series.
CREATE TABLE layout.departure_series (
    version_id VARCHAR, day DATE, platform VARCHAR, place VARCHAR, daylight VARCHAR, first_channel SMALLINT,
    overpasses INTEGER, simulated BOOLEAN, mean_k FLOAT[]
);

CREATE TABLE layout.departure_counts (
    version_id VARCHAR, day DATE, platform VARCHAR, inputs VARCHAR, collocated BIGINT, accepted BIGINT, processor VARCHAR
);

CREATE TABLE layout.trends (
    version_id VARCHAR, test VARCHAR, reference VARCHAR, platform VARCHAR, detector SMALLINT, scan_position SMALLINT,
    site VARCHAR, variable VARCHAR, channel INTEGER, last_channel INTEGER, pressure_hpa DOUBLE, slope_per_year DOUBLE,
    slope_se DOUBLE, slope_low DOUBLE, slope_high DOUBLE, steps INTEGER, monthly_sd DOUBLE, years_to_detect DOUBLE,
    days BIGINT, first_day DATE, last_day DATE, simulated BOOLEAN, instrument VARCHAR
);

CREATE TABLE layout.network_trends (
    version_id VARCHAR, test VARCHAR, reference VARCHAR, platform VARCHAR, variable VARCHAR, pressure_hpa DOUBLE,
    slope_per_year DOUBLE, slope_se DOUBLE, slope_low DOUBLE, slope_high DOUBLE, sites INTEGER,
    between_sites_sd DOUBLE, steps INTEGER, first_day DATE, last_day DATE, simulated BOOLEAN, instrument VARCHAR
);

CREATE TABLE layout.alerts (
    version_id VARCHAR, alert_id VARCHAR, kind VARCHAR, test VARCHAR, reference VARCHAR, platform VARCHAR,
    detector SMALLINT, scan_position SMALLINT, site VARCHAR, variable VARCHAR, channel INTEGER, pressure_hpa DOUBLE,
    time TIMESTAMP, last_day DATE, size DOUBLE, size_se DOUBLE, severity VARCHAR, lowest DOUBLE, highest DOUBLE,
    series INTEGER, p_value DOUBLE, cause VARCHAR, evidence VARCHAR, is_recent BOOLEAN, simulated BOOLEAN,
    sites INTEGER, incident_id VARCHAR, leads BOOLEAN, instrument VARCHAR
);

CREATE TABLE layout.tuning_residuals (
    version_id VARCHAR, tuning VARCHAR, platform VARCHAR, first_day DATE, last_day DATE, days BIGINT, left_k DOUBLE,
    sampling_k DOUBLE, in_training BOOLEAN, simulated BOOLEAN
);

-- Versions of an earlier release, each with the one that was made from its recipe to take its place.
CREATE TABLE layout.upgrades (kind VARCHAR, name VARCHAR, old_version_id VARCHAR, new_version_id VARCHAR, run_id INTEGER);

-- What users record. An exclusion is ended by a second row that has its id and `lifted`.
CREATE TABLE layout.events (day DATE, site VARCHAR, platform VARCHAR, note VARCHAR, run_id INTEGER);
CREATE TABLE layout.exclusions (
    exclusion_id INTEGER, site VARCHAR, platform VARCHAR, sonde_type VARCHAR, first_channel INTEGER, last_channel INTEGER,
    first_day DATE, last_day DATE, reason VARCHAR, lifted BOOLEAN, run_id INTEGER, instrument VARCHAR
);
CREATE TABLE layout.acknowledgements (
    alert_id VARCHAR, kind VARCHAR, test VARCHAR, reference VARCHAR, platform VARCHAR, detector SMALLINT,
    scan_position SMALLINT, site VARCHAR, variable VARCHAR, time TIMESTAMP, severity VARCHAR, lowest DOUBLE,
    highest DOUBLE, note VARCHAR, run_id INTEGER, incident_severity VARCHAR, size DOUBLE, cause VARCHAR, newest_day DATE,
    instrument VARCHAR
);
