-- The public views of validations, error budgets and adequacy.

-- Sums that add up over overpasses, days and sites. With s and m an overpass's sum and count of differences, the
-- `overpass_` sums are of s², s·m and the powers of m. The `relative_` ones are of the difference over the reference.
CREATE MACRO sums_of_an_overpass(difference, reference_value, uncertainty) AS {
    n: count(difference), total: sum(difference), squares: sum(difference * difference),
    reference_total: sum(reference_value), reference_squares: sum(reference_value * reference_value),
    reference_products: sum(difference * reference_value), tested: count(uncertainty),
    agreeing: count(CASE WHEN abs(difference) < 2 * uncertainty THEN 1 END),
    consistent: count(CASE WHEN abs(difference) < uncertainty THEN 1 END), overpasses: 1,
    overpass_squares: sum(difference) ^ 2, overpass_products: sum(difference) * count(difference),
    overpass_count_squares: count(difference) ^ 2, overpass_count_cubes: count(difference) ^ 3,
    overpass_count_fourths: count(difference) ^ 4, overpass_count_fifths: count(difference) ^ 5,
    relative_n: count(CASE WHEN reference_value > 0 THEN difference END),
    relative_total: sum(CASE WHEN reference_value > 0 THEN difference / reference_value END),
    relative_squares: sum(CASE WHEN reference_value > 0 THEN (difference / reference_value) ^ 2 END)
};

-- The 97.5 % point of Student's t, to 0.001, for any degrees of freedom from 1. Its logarithm is a polynomial in 1/ν.
-- A macro's argument is pasted in at each use, and takes time to plan there. A lambda takes it once.
CREATE MACRO student_t(freedom) AS list_transform([freedom], lambda _nu: CASE
    WHEN _nu < 1 THEN NULL
    WHEN _nu IN (1, 2, 3, 4) THEN [12.706, 4.303, 3.182, 2.776][_nu::INTEGER]::DOUBLE
    WHEN _nu < 5 THEN exp(
        0.6729372 + (1.2100938 + (0.7074868 + (0.1696548 + (-0.3207995 + 0.1027502 / _nu) / _nu) / _nu) / _nu) / _nu
    )
    ELSE 1.959964 + 2.372271 / _nu + 2.822499 / _nu ^ 2 + 2.555850 / _nu ^ 3 + 1.589534 / _nu ^ 4
END)[1];

-- A large overpass pulls the mean toward itself, and so shows too little of its own error. After Bell and McCaffrey
-- (2002), in the form of Young (2016), which needs only sums: w2 to w5 are those of the powers of each overpass's share
-- of the pairs. Both macros take the worst case, in which the footprints of an overpass share all their error.
CREATE MACRO stored.variance_factor(w2, w3) AS w2 / nullif(w2 - 2 * w3 + w2 ^ 2, 0);
-- Rounded, so that equal overpasses give a whole number, and with it the ordinary interval.
CREATE MACRO stored.effective_freedom(w2, w3, w4, w5) AS round(greatest(
    (w2 - 2 * w3 + w2 ^ 2) ^ 2 / nullif(w4 * (1 + 4 * w2) - 4 * w5 + w2 ^ 4 - 4 * w2 ^ 2 * w3 + 2 * w3 ^ 2, 0), 1
), 9);

-- The days of a validation of format 1 lack the higher powers, and count their overpasses as equal.
CREATE MACRO stored.unequal_bias_se(d) AS
    pooled_bias_se(d.n, d.total, d.overpasses, d.overpass_squares, d.overpass_products, d.overpass_count_squares)
    * coalesce(sqrt(greatest(
        stored.variance_factor(sum(d.overpass_count_squares) / sum(d.n) ^ 2, sum(d.overpass_count_cubes) / sum(d.n) ^ 3)
        * (sum(d.overpasses) - 1) / sum(d.overpasses), 1
    )), 1);

CREATE MACRO stored.pooled_freedom(d) AS list_transform([{
    overpasses: sum(d.overpasses),
    w2: sum(d.overpass_count_squares) / sum(d.n) ^ 2, w3: sum(d.overpass_count_cubes) / sum(d.n) ^ 3,
    w4: sum(d.overpass_count_fourths) / sum(d.n) ^ 4, w5: sum(d.overpass_count_fifths) / sum(d.n) ^ 5
}], lambda _s: CASE WHEN _s.w3 IS NULL THEN _s.overpasses - 1 ELSE stored.effective_freedom(_s.w2, _s.w3, _s.w4, _s.w5) END)[1];

CREATE MACRO pooled_margin(d) AS stored.unequal_bias_se(d) * student_t(stored.pooled_freedom(d));

-- The same for rows that are each one overpass, with m values that add up to s.
CREATE MACRO stored.margin_of_overpasses(m, s) AS pooled_margin({
    n: m, total: s, overpasses: 1, overpass_squares: s * s, overpass_products: s * m, overpass_count_squares: m ^ 2,
    overpass_count_cubes: m ^ 3, overpass_count_fourths: m ^ 4, overpass_count_fifths: m ^ 5
});

-- The statistics of a group of such sums.
CREATE MACRO stored.measures(d, variable, margin) AS {
    n: sum(d.n)::BIGINT, bias: pooled_bias(d.n, d.total),
    bias_se: stored.unequal_bias_se(d),
    sd: pooled_sd(d.n, d.total, d.squares), rms: pooled_rms(d.n, d.squares), overpasses: sum(d.overpasses)::BIGINT,
    reference_mean: sum(d.reference_total) / sum(d.n),
    bias_low: pooled_bias(d.n, d.total) - margin, bias_high: pooled_bias(d.n, d.total) + margin,
    bias_pct: CASE WHEN variable = 'water_vapour'
        THEN 100 * sum(d.reference_products) / nullif(sum(d.reference_squares), 0) END,
    rms_pct: CASE WHEN variable = 'water_vapour'
        THEN 100 * sqrt(sum(d.squares) / nullif(sum(d.reference_squares), 0)) END,
    n_tested: sum(d.tested)::BIGINT, agreeing_pct: 100 * sum(d.agreeing) / nullif(sum(d.tested), 0),
    consistent_pct: 100 * sum(d.consistent) / nullif(sum(d.tested), 0),
    unweighted_bias_pct: CASE WHEN variable = 'water_vapour'
        THEN 100 * sum(d.relative_total) / nullif(sum(d.relative_n), 0) END,
    unweighted_rms_pct: CASE WHEN variable = 'water_vapour'
        THEN 100 * sqrt(sum(d.relative_squares) / nullif(sum(d.relative_n), 0)) END
};
CREATE MACRO pooled(d, variable) AS stored.measures(d, variable, pooled_margin(d));

-- The margin is long, and slow to plan twice. So the quick statistics add it to rows of measures that have their `t`.
CREATE MACRO stored.with_intervals(relation) AS TABLE
SELECT * EXCLUDE (t) REPLACE (bias - bias_se * t AS bias_low, bias + bias_se * t AS bias_high) FROM query_table(relation);

CREATE MACRO is_selected(day, site, first_day, last_day, sites) AS
    (first_day IS NULL OR day >= first_day::DATE) AND (last_day IS NULL OR day <= last_day::DATE)
    AND (sites IS NULL OR list_contains(sites::VARCHAR[], site));

-- A table's rows for some days and sites. A NULL validation is all of them.
CREATE MACRO stored.selection(relation, validation, first_day, last_day, sites) AS TABLE
SELECT COLUMNS('^_(.*)') AS '\1' FROM (
    FROM stored.underscored(relation)
    WHERE (validation IS NULL OR _version_id = validation) AND is_selected(_day, _site, first_day, last_day, sites)
);

-- A validation stops being current when its test's name moves on to another retrieval.
CREATE VIEW validations AS
SELECT version_id, setting ->> 'test' AS test, setting ->> 'reference' AS reference,
       (setting ->> 'held_out')::BOOLEAN AS held_out_only, (setting ->> 'adequacy') IS NOT NULL AS adequate_only,
       (setting ->> 'to_balloon')::BOOLEAN AS to_balloon,
       is_named(version_id) AND (
           (setting ->> 'retrieval') IS NULL OR EXISTS (
               FROM catalogue.names n
               WHERE n.name = (setting ->> 'test') AND n.version_id = (setting ->> 'retrieval')
           )
       ) AS is_current,
       coalesce(setting ->> 'sky', 'clear') AS sky
FROM (SELECT version_id, json_extract(recipe, '$.settings') AS setting FROM catalogue.versions WHERE kind = 'validation');

CREATE VIEW validation_pairs AS
SELECT test, reference, p.* EXCLUDE (version_id, kernel_id, cloud, good_down_to_hpa, mismatch_id), version_id, cloud, good_down_to_hpa
FROM stored.validation_pairs p JOIN validations USING (version_id) WHERE is_current;

CREATE VIEW mismatches AS
WITH months AS (
    SELECT version_id, mismatch_id, site, date_trunc('month', day)::DATE AS month, bool_or(simulated) AS simulated
    FROM stored.validation_pairs GROUP BY ALL
)
SELECT test, reference, site, month, variable, pressure_hpa, unnest(lag_minutes) AS lag_minutes,
       unnest(mismatch_sd) AS mismatch_sd, sondes, sonde_lag_minutes, simulated, version_id
FROM stored.mismatches JOIN months USING (version_id, mismatch_id) JOIN validations USING (version_id) WHERE is_current;

CREATE VIEW humidity_tops AS
SELECT DISTINCT test, reference, profile_id, humidity_top_hpa, limited_by, version_id
FROM stored.humidity_tops JOIN validations USING (version_id) WHERE is_current;

CREATE VIEW differences_all AS
WITH levels AS (
    SELECT test, reference, site, time, day, test_profile_id, reference_profile_id, fov_id, overpass, variable, vertical,
           smoothed, unnest(pressure_hpa) AS pressure_hpa, unnest(difference) AS difference,
           unnest(reference_value) AS reference_value, unnest(c.distance_km) AS distance_km,
           unnest(c.lag_minutes) AS lag_minutes, unnest(uncertainty) AS uncertainty, daylight, surface, platform,
           scan_position, sonde_type, simulated, version_id, is_current
    FROM stored.comparisons c
    JOIN stored.validation_pairs USING (version_id, test_profile_id, reference_profile_id, day)
    JOIN validations USING (version_id)
)
SELECT *, CASE WHEN abs(difference) < uncertainty THEN 'consistent' WHEN abs(difference) < 2 * uncertainty THEN 'in agreement'
               WHEN abs(difference) < 3 * uncertainty THEN 'significantly different'
               WHEN uncertainty IS NOT NULL THEN 'inconsistent' END AS consistency
FROM levels;

CREATE VIEW differences AS
SELECT * EXCLUDE (vertical, smoothed, is_current) FROM differences_all
WHERE is_current AND vertical = 'levels' AND NOT smoothed;

CREATE VIEW validation_days_all AS
SELECT test, reference,
       d.* EXCLUDE (
           version_id, overpass_count_cubes, overpass_count_fourths, overpass_count_fifths, relative_n, relative_total,
           relative_squares
       ),
       version_id, is_current, overpass_count_cubes, overpass_count_fourths, overpass_count_fifths, relative_n,
       relative_total, relative_squares
FROM stored.validation_days d JOIN validations USING (version_id);

CREATE VIEW validation_days AS
SELECT * EXCLUDE (vertical, smoothed, is_current) FROM validation_days_all
WHERE is_current AND vertical = 'levels' AND NOT smoothed;

-- A pair under cloud counts only down to its own pressure. `limits_hpa` lists those.
CREATE MACRO stored.yield_at(pressure_hpa, accepted, collocated, limits_hpa) AS
    100 * (accepted - coalesce(len(list_filter(limits_hpa, lambda limit_hpa: limit_hpa < pressure_hpa)), 0))
    / nullif(collocated, 0);

-- The day before which all these validations have monthly sums. Those of format 1 have none.
CREATE MACRO stored.summed_before(relation, validation) AS (
    SELECT coalesce(min(coalesce(_summed_before, DATE '0001-01-01')), DATE '0001-01-01')
    FROM stored.underscored(relation) LEFT JOIN stored.underscored('stored.summed_validations') USING (_version_id)
    WHERE validation IS NULL OR _version_id = validation
);
CREATE VIEW stored.all_validations AS SELECT version_id FROM catalogue.versions WHERE kind = 'validation';
CREATE VIEW stored.current_validations AS SELECT version_id FROM validations WHERE is_current;

-- The day before which a selection can take whole months from those sums. A NULL validation is all of them.
CREATE MACRO stored.months_end(validation, last_day, period, split) AS CASE
    WHEN coalesce(period::VARCHAR, 'month') IN ('month', 'quarter', 'year') AND split::VARCHAR IS DISTINCT FROM 'scan_position'
    THEN least(date_trunc('month', last_day::DATE + 1)::DATE, stored.summed_before('stored.all_validations', validation))
    ELSE DATE '0001-01-01'
END;

-- The first day of the first month that a selection does not cut into.
CREATE MACRO stored.months_start(first_day) AS (date_trunc('month', first_day::DATE - 1) + INTERVAL 1 MONTH)::DATE;

CREATE MACRO stored.whole_months(validation, split, first_day, months_end, sites) AS TABLE
SELECT COLUMNS('^_(.*)') AS '\1' FROM (
    FROM stored.underscored('stored.validation_months')
    WHERE (validation IS NULL OR _version_id = validation) AND _split = coalesce(split::VARCHAR, 'none')
      AND is_selected(_day, _site, first_day, NULL, sites) AND _day < months_end
);

-- A table's rows for the days that those months leave over. Each end is read by itself, so that what lies between is not.
CREATE MACRO stored.underscored_beyond_months(relation, validation, first_day, last_day, months_end) AS TABLE
FROM (
    FROM stored.underscored(relation) WHERE _day >= first_day::DATE AND _day < stored.months_start(first_day)
    UNION ALL
    FROM stored.underscored(relation)
    WHERE _day >= months_end AND (first_day IS NULL OR _day >= stored.months_start(first_day))
)
WHERE (validation IS NULL OR _version_id = validation) AND is_selected(_day, NULL, NULL, last_day, NULL);

CREATE MACRO stored.beyond_months(relation, validation, first_day, last_day, months_end, sites) AS TABLE
SELECT COLUMNS('^_(.*)') AS '\1' FROM (
    FROM stored.underscored_beyond_months(relation, validation, first_day, last_day, months_end)
    WHERE is_selected(_day, _site, NULL, NULL, sites)
);

-- From the monthly sums, and the daily ones where there are none.
CREATE MACRO stored.pooled_sums(validation, first_day, last_day, sites, period, by_site, months_end) AS TABLE
WITH sums AS NOT MATERIALIZED (
    SELECT * EXCLUDE (split, split_value) FROM stored.whole_months(validation, NULL, first_day, months_end, sites)
    UNION ALL BY NAME
    FROM stored.beyond_months('stored.validation_days', validation, first_day, last_day, months_end, sites)
),
statistics AS (
    SELECT version_id, CASE WHEN by_site THEN site END AS own_site,
           date_trunc(period::VARCHAR, day)::DATE AS period_start, variable, vertical, smoothed, pressure_hpa,
           unnest(stored.measures(d, variable, NULL)),  -- unnested here, so that only the sums in use are read
           student_t(stored.pooled_freedom(d)) AS t, bool_or(simulated) AS simulated
    FROM sums d
    WHERE site IS NOT NULL OR NOT by_site  -- references with no site count in the total alone
    GROUP BY version_id, own_site, period_start, variable, vertical, smoothed, pressure_hpa
),
yields AS (
    SELECT version_id, CASE WHEN by_site THEN site END AS own_site,
           date_trunc(period::VARCHAR, day)::DATE AS period_start,
           sum(accepted) AS accepted, sum(collocated) AS collocated,
           flatten(list(good_down_to_hpa) FILTER (good_down_to_hpa IS NOT NULL)) AS limits_hpa
    FROM stored.selection('stored.validation_yields', validation, first_day, last_day, sites)
    GROUP BY version_id, own_site, period_start
)
SELECT * EXCLUDE (unweighted_bias_pct, unweighted_rms_pct), unweighted_bias_pct, unweighted_rms_pct FROM (
    SELECT s.version_id, s.own_site AS site, s.* EXCLUDE (version_id, own_site, simulated),
           stored.yield_at(pressure_hpa, accepted, collocated, limits_hpa) AS yield_pct, simulated
    FROM stored.with_intervals('statistics') s LEFT JOIN yields y ON s.version_id = y.version_id
        AND s.own_site IS NOT DISTINCT FROM y.own_site AND s.period_start IS NOT DISTINCT FROM y.period_start
);

CREATE MACRO pooled_days(validation, first_day, last_day, sites, period, by_site) AS TABLE
FROM stored.pooled_sums(
    validation, first_day, last_day, sites, period, by_site, stored.months_end(validation, last_day, period, NULL)
);

CREATE MACRO stored.split_value(split, pair) AS CASE split::VARCHAR
    WHEN 'daylight' THEN pair.daylight WHEN 'surface' THEN pair.surface WHEN 'platform' THEN pair.platform
    WHEN 'scan_position' THEN pair.scan_position::VARCHAR WHEN 'sonde_type' THEN pair.sonde_type WHEN 'cloud' THEN pair.cloud
    ELSE CASE WHEN split IS NOT NULL
        THEN error('The split must be daylight, surface, platform, scan_position, sonde_type or cloud.') END
END;

CREATE MACRO stored.split_pairs(validation, split, first_day, last_day, sites, period) AS TABLE
SELECT *, date_trunc(period::VARCHAR, day)::DATE AS period_start, stored.split_value(split, p) AS split_value
FROM stored.selection('stored.validation_pairs', validation, first_day, last_day, sites) p;

-- From the pairs, which also gives robust statistics and any split.
CREATE MACRO pooled_pairs(validation, split, first_day, last_day, sites, period, by_site) AS TABLE
WITH pairs AS NOT MATERIALIZED (
    SELECT *, CASE WHEN by_site THEN site END AS own_site
    FROM stored.split_pairs(validation, split, first_day, last_day, sites, period)
    WHERE site IS NOT NULL OR NOT by_site
),
levels AS (
    SELECT version_id, own_site, period_start, split_value, site, day, overpass, variable, vertical, smoothed,
           simulated, unnest(pressure_hpa) AS pressure_hpa, unnest(difference) AS difference,
           unnest(reference_value) AS reference_value, unnest(uncertainty) AS uncertainty
    FROM stored.comparisons JOIN pairs USING (version_id, test_profile_id, reference_profile_id, day)
),
overpasses AS (
    SELECT version_id, own_site, period_start, split_value, variable, vertical, smoothed, pressure_hpa,
           sums_of_an_overpass(difference, reference_value, uncertainty) AS sums, list(difference) AS differences,
           list(100 * difference / reference_value) FILTER (variable = 'water_vapour' AND reference_value > 0) AS percentages,
           bool_or(simulated) AS simulated
    FROM levels
    GROUP BY version_id, own_site, period_start, split_value, variable, vertical, smoothed, pressure_hpa, site, day, overpass
),
statistics AS (
    SELECT version_id, own_site, period_start, split_value, variable, vertical, smoothed, pressure_hpa,
           pooled(sums, variable) AS measures, flatten(list(differences)) AS differences, bool_or(simulated) AS simulated,
           flatten(list(percentages) FILTER (percentages IS NOT NULL)) AS percentages
    FROM overpasses GROUP BY version_id, own_site, period_start, split_value, variable, vertical, smoothed, pressure_hpa
),
yields AS (
    SELECT version_id, own_site, period_start, split_value, count(*) FILTER (left_out IS NULL) AS accepted,
           count(*) AS collocated,
           list(good_down_to_hpa) FILTER (left_out IS NULL AND good_down_to_hpa IS NOT NULL) AS limits_hpa
    FROM pairs WHERE in_range AND left_out IS DISTINCT FROM 'excluded'
    GROUP BY version_id, own_site, period_start, split_value
)
SELECT * EXCLUDE (unweighted_bias_pct, unweighted_rms_pct, percentages), unweighted_bias_pct, unweighted_rms_pct,
       list_median(percentages) AS median_pct,
       CASE WHEN len(percentages) > 1 THEN 1.4826 * list_mad(percentages) END AS robust_sd_pct
FROM (
    SELECT s.version_id, s.own_site AS site, s.period_start, s.split_value, variable, vertical, smoothed, pressure_hpa,
           unnest(measures), list_median(differences) AS median,
           CASE WHEN len(differences) > 1 THEN 1.4826 * list_mad(differences) END AS robust_sd,
           stored.yield_at(pressure_hpa, accepted, collocated, limits_hpa) AS yield_pct, simulated, percentages
    FROM statistics s LEFT JOIN yields y ON s.version_id = y.version_id AND s.own_site IS NOT DISTINCT FROM y.own_site
        AND s.period_start IS NOT DISTINCT FROM y.period_start AND s.split_value IS NOT DISTINCT FROM y.split_value
);

-- Statistics of one validation over any days and sites (NULL: all), by level and by `period`:
-- 'day', 'week', 'month', 'quarter', 'year', or NULL for the whole range.
CREATE MACRO statistics_of(
    validation, first_day := NULL, last_day := NULL, sites := NULL, period := NULL, layers := 'levels', smooth := false
) AS TABLE
SELECT * EXCLUDE (_vertical, _smoothed) FROM (
    SELECT * EXCLUDE (version_id, site) RENAME (vertical AS _vertical, smoothed AS _smoothed)
    FROM pooled_days(coalesce(validation, ''), first_day, last_day, sites, period, false)
)
WHERE _vertical = layers AND _smoothed = smooth ORDER BY period_start, variable, pressure_hpa DESC;

-- The same with robust statistics, for each value of a `split` (NULL: none).
CREATE MACRO statistics_by(
    validation, split, first_day := NULL, last_day := NULL, sites := NULL, period := NULL, layers := 'levels',
    smooth := false
) AS TABLE
SELECT * EXCLUDE (_vertical, _smoothed) FROM (
    SELECT * EXCLUDE (version_id, site) RENAME (vertical AS _vertical, smoothed AS _smoothed)
    FROM pooled_pairs(coalesce(validation, ''), split, first_day, last_day, sites, period, false)
)
WHERE _vertical = layers AND _smoothed = smooth
ORDER BY period_start, try_cast(split_value AS INTEGER), split_value, variable, pressure_hpa DESC;

-- The same without the robust statistics, from the monthly sums, and the pairs where there are none.
CREATE MACRO stored.split_statistics(validation, split, first_day, last_day, sites, period, months_end) AS TABLE
WITH levels AS (
    SELECT split_value, site, day, overpass, variable, vertical, smoothed, simulated,
           unnest(pressure_hpa) AS pressure_hpa, unnest(difference) AS difference,
           unnest(reference_value) AS reference_value, unnest(uncertainty) AS uncertainty
    FROM (
        SELECT COLUMNS('^_(.*)') AS '\1'
        FROM stored.underscored_beyond_months('stored.comparisons', validation, first_day, last_day, months_end)
    )
    JOIN (
        SELECT *, stored.split_value(split, p) AS split_value
        FROM stored.beyond_months('stored.validation_pairs', validation, first_day, last_day, months_end, sites) p
    ) USING (version_id, test_profile_id, reference_profile_id, day)
),
overpasses AS (
    SELECT split_value, day, variable, vertical, smoothed, pressure_hpa, bool_or(simulated) AS simulated,
           unnest(sums_of_an_overpass(difference, reference_value, uncertainty))
    FROM levels GROUP BY split_value, variable, vertical, smoothed, pressure_hpa, site, day, overpass
),
statistics AS (
    SELECT date_trunc(period::VARCHAR, day)::DATE AS period_start, split_value, variable, vertical, smoothed, pressure_hpa,
           unnest(stored.measures(d, variable, NULL)), student_t(stored.pooled_freedom(d)) AS t,
           bool_or(simulated) AS simulated
    FROM (FROM stored.whole_months(validation, split, first_day, months_end, sites) UNION ALL BY NAME FROM overpasses) d
    GROUP BY period_start, split_value, variable, vertical, smoothed, pressure_hpa
),
yields AS (
    SELECT period_start, split_value, count(*) FILTER (left_out IS NULL) AS accepted, count(*) AS collocated,
           list(good_down_to_hpa) FILTER (left_out IS NULL AND good_down_to_hpa IS NOT NULL) AS limits_hpa
    FROM stored.split_pairs(validation, split, first_day, last_day, sites, period)
    WHERE in_range AND left_out IS DISTINCT FROM 'excluded'
    GROUP BY period_start, split_value
)
SELECT s.* EXCLUDE (simulated) RENAME (vertical AS _vertical, smoothed AS _smoothed),
       stored.yield_at(pressure_hpa, accepted, collocated, limits_hpa) AS yield_pct, simulated
FROM stored.with_intervals('statistics') s LEFT JOIN yields y ON s.period_start IS NOT DISTINCT FROM y.period_start
    AND s.split_value IS NOT DISTINCT FROM y.split_value;

CREATE MACRO quick_statistics_by(
    validation, split, first_day := NULL, last_day := NULL, sites := NULL, period := NULL, layers := 'levels',
    smooth := false
) AS TABLE
SELECT * EXCLUDE (_vertical, _smoothed) FROM stored.split_statistics(
    coalesce(validation, ''), split, first_day, last_day, sites, period,
    stored.months_end(coalesce(validation, ''), last_day, period, split)
)
WHERE _vertical = layers AND _smoothed = smooth
ORDER BY period_start, try_cast(split_value AS INTEGER), split_value, variable, pressure_hpa DESC;

CREATE MACRO stored.current_months(by_site) AS TABLE
FROM stored.pooled_sums(NULL, NULL, NULL, NULL, 'month', by_site, stored.summed_before('stored.current_validations', NULL));

CREATE VIEW validation_statistics AS
SELECT test, reference, site, period_start AS month,
       s.* EXCLUDE (version_id, site, period_start, vertical, smoothed, unweighted_bias_pct, unweighted_rms_pct),
       held_out_only, version_id, unweighted_bias_pct, unweighted_rms_pct
FROM (FROM stored.current_months(true) UNION ALL FROM stored.current_months(false)) s JOIN validations USING (version_id)
WHERE is_current AND vertical = 'levels' AND NOT smoothed;

CREATE MACRO months_by(split) AS TABLE
SELECT split::VARCHAR AS split_by, * FROM pooled_pairs(NULL, split, NULL, NULL, NULL, 'month', true)
UNION ALL SELECT split::VARCHAR, * FROM pooled_pairs(NULL, split, NULL, NULL, NULL, 'month', false);

CREATE VIEW validation_statistics_all AS
SELECT test, reference, site, period_start AS month,
       s.* EXCLUDE (version_id, site, period_start, unweighted_bias_pct, unweighted_rms_pct, median_pct, robust_sd_pct),
       held_out_only, version_id, is_current, unweighted_bias_pct, unweighted_rms_pct, median_pct, robust_sd_pct
FROM (
    FROM months_by(NULL) UNION ALL FROM months_by('daylight') UNION ALL FROM months_by('surface')
    UNION ALL FROM months_by('platform') UNION ALL FROM months_by('scan_position') UNION ALL FROM months_by('sonde_type')
    UNION ALL FROM months_by('cloud') WHERE split_value IS NOT NULL  -- only retrievals have it
) s JOIN validations USING (version_id);

-- One row for each site, period and variable that was tried. A budget stops being current with its retrieval's name.
CREATE VIEW assessments_all AS
SELECT a.* EXCLUDE (version_id, retrieval, mismatch_from), version_id,
       is_named(version_id) AND (
           retrieval IS NULL OR EXISTS (FROM catalogue.names n WHERE n.name = test AND n.version_id = retrieval)
       ) AS is_current,
       mismatch_from
FROM stored.assessments a;

CREATE VIEW assessments AS SELECT * EXCLUDE (is_current) FROM assessments_all WHERE is_current;

CREATE VIEW error_budgets_all AS
SELECT test, site, period, variable, b.* EXCLUDE (version_id, period, variable, selection_bias, not_assessed),
       abs(noise_sd - linear_noise_sd) AS noise_spread, has_kernels, extrapolated, held_out_only, adequate_only, overpasses,
       simulated, version_id, is_current, mismatch_from, selection_bias, not_assessed
FROM stored.budget_levels b JOIN assessments_all USING (version_id, period, variable);

CREATE VIEW error_budgets AS SELECT * EXCLUDE (is_current) FROM error_budgets_all WHERE is_current;

CREATE VIEW budget_matrices AS
SELECT test, site, period, variable, matrix, pressure_hpa, unnest(other_pressure_hpa) AS other_pressure_hpa,
       unnest(value) AS value, simulated, version_id
FROM stored.budget_matrices JOIN assessments USING (version_id, period, variable);

CREATE VIEW structure_functions AS
SELECT test, site, period, variable, s.* EXCLUDE (version_id, period, variable), simulated, version_id
FROM stored.structure_functions s JOIN assessments USING (version_id, period, variable);

CREATE VIEW collocation_criteria AS
SELECT test, site, period, variable, c.* EXCLUDE (version_id, period, variable), extrapolated, simulated, version_id
FROM stored.collocation_criteria c JOIN assessments USING (version_id, period, variable);

CREATE VIEW adequacy_scores_all AS
SELECT fov_id, profile_id, variable, score, adequate, no_verdict, continued_from, p.kind AS reference, p.source, p.site, p.time,
       a.skin_temperature_k, a.simulated, a.version_id,
       is_named(a.version_id) AND profile_id NOT IN (SELECT id FROM stored.superseded) AS is_current,
       instrument_of(a.version_id) AS instrument
FROM stored.adequacy a JOIN (SELECT * EXCLUDE (fov_id) FROM profiles_all) p USING (profile_id);

CREATE VIEW adequacy_scores AS
SELECT * EXCLUDE (is_current, instrument),
       CASE WHEN score IS NOT NULL THEN rank() OVER (PARTITION BY fov_id, variable ORDER BY score NULLS LAST) END
           AS score_rank,
       instrument
FROM adequacy_scores_all WHERE is_current;

CREATE VIEW adequacy_levels AS
SELECT fov_id, profile_id, variable, unnest(pressure_hpa) AS pressure_hpa, unnest(departure) AS departure,
       unnest(deviation) AS deviation, unnest(retrieval_sd) AS retrieval_sd, simulated, version_id
FROM stored.adequacy WHERE is_named(version_id) AND profile_id NOT IN (SELECT id FROM stored.superseded);

CREATE VIEW adequacy_spectra AS
WITH readings AS (
    SELECT fov_id, profile_id, unnest(channels)::INTEGER AS channel, unnest(running_rms) AS running_rms,
           unnest(running_rms_k) AS running_rms_k, simulated, version_id
    FROM stored.adequacy WHERE is_named(version_id) AND profile_id NOT IN (SELECT id FROM stored.superseded)
)
SELECT fov_id, profile_id, channel, wavenumber_of(channel, instrument_of(version_id)) AS wavenumber, running_rms,
       running_rms_k, simulated, version_id
FROM readings;
