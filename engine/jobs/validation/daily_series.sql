-- Rows of `validation_series`, from the sums at each level.
SELECT $id AS version_id, site, place, platform, daylight, day, variable, max(overpasses)::INTEGER AS overpasses,
       sum(simulated) > 0 AS simulated, list(sums.pressure_hpa ORDER BY sums.pressure_hpa) AS pressure_hpa,
       list(total / n ORDER BY sums.pressure_hpa) AS mean
FROM sums GROUP BY site, place, platform, daylight, day, variable ORDER BY variable, platform, place, daylight, day
