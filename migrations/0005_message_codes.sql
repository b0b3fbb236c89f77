-- Each sentence's code and parameters, beside its English. Null in rows that release 1.0.0 wrote.
ALTER TABLE events ADD COLUMN evidence_code jsonb;
ALTER TABLE alarm_journal ADD COLUMN message_code jsonb, ADD COLUMN comment_code jsonb;
ALTER TABLE repairs ADD COLUMN detail_code jsonb;
ALTER TABLE channel_states ADD COLUMN error_code jsonb;

CREATE OR REPLACE VIEW zone_days AS
SELECT zones.name AS zone,
    days.date,
    days.date::timestamp AT TIME ZONE zones.timezone AS start,
    day.status, day.reason, day.supplied_m3, day.k_night, day.k_reference, day.formula,
    day.leak_m3, day.leak_percent, day.best_leak_m3, day.best_low_m3, day.best_high_m3,
    day.calibrated, day.warnings, day.hours, day.coverage, day.night_flow_m3h, day.day_flow_m3h,
    day.night_head_m, day.day_head_m, day.k_leak, day.reason_code, day.warning_codes
FROM days
JOIN zones ON zones.id = days.zone_id
CROSS JOIN jsonb_to_record(days.result) AS day(
    status text, reason text, supplied_m3 float8, k_night float8, k_reference float8,
    formula integer, leak_m3 float8, leak_percent float8, best_leak_m3 float8, best_low_m3 float8,
    best_high_m3 float8, calibrated boolean, warnings text[], hours float8, coverage float8,
    night_flow_m3h float8, day_flow_m3h float8, night_head_m float8, day_head_m float8,
    k_leak float8, reason_code jsonb, warning_codes jsonb);
