-- What else than a leak explains or spoils a zone's data. Derived, like events.
CREATE TABLE findings (
    zone_id integer NOT NULL REFERENCES zones,
    raised_at timestamptz NOT NULL,
    kind text NOT NULL,
    started_at timestamptz NOT NULL,
    -- Null while it lasts.
    ended_at timestamptz,
    subject text NOT NULL,
    evidence text NOT NULL,
    evidence_code jsonb,
    PRIMARY KEY (zone_id, raised_at, kind)
);

CREATE VIEW zone_findings AS
SELECT zones.name AS zone, kind, raised_at, started_at, ended_at, subject, evidence
FROM findings JOIN zones ON zones.id = findings.zone_id;

-- False where only the zone itself is due, and not the neighbours that read its hours.
ALTER TABLE due_zones ADD COLUMN with_neighbours boolean NOT NULL DEFAULT true;

-- Each day's loss as known now. A new day may revise every earlier one, so these are kept apart
-- from the days, a month to a row: a year is then two pages to write, and not fifty.
CREATE TABLE restated (
    zone_id integer NOT NULL REFERENCES zones,
    month date NOT NULL,
    -- For each of 31 days: m³ lost, the ends of its interval, and 1 if it is calibrated.
    figures double precision[] NOT NULL,
    PRIMARY KEY (zone_id, month)
);

-- A digest of what, beside the days, the restated losses rest on. Null once a day has changed.
ALTER TABLE zones ADD COLUMN restated_from text;

CREATE OR REPLACE VIEW zone_days AS
SELECT zones.name AS zone,
    days.date,
    days.date::timestamp AT TIME ZONE zones.timezone AS start,
    day.status, day.reason, day.supplied_m3, day.k_night, day.k_reference, day.formula,
    day.leak_m3, day.leak_percent, day.best_leak_m3, day.best_low_m3, day.best_high_m3,
    day.calibrated, day.warnings, day.hours, day.coverage, day.night_flow_m3h, day.day_flow_m3h,
    day.night_head_m, day.day_head_m, day.k_leak, day.reason_code, day.warning_codes,
    figures[days.date - month + 1][1] AS restated_leak_m3,
    figures[days.date - month + 1][2] AS restated_low_m3,
    figures[days.date - month + 1][3] AS restated_high_m3,
    coalesce(figures[days.date - month + 1][4] = 1, false) AS restated_calibrated,
    day.lowest_flow_m3h, day.lowest_span_h
FROM days
JOIN zones ON zones.id = days.zone_id
LEFT JOIN restated
    ON restated.zone_id = days.zone_id AND month = date_trunc('month', days.date::timestamp)::date
CROSS JOIN jsonb_to_record(days.result) AS day(
    status text, reason text, supplied_m3 float8, k_night float8, k_reference float8,
    formula integer, leak_m3 float8, leak_percent float8, best_leak_m3 float8, best_low_m3 float8,
    best_high_m3 float8, calibrated boolean, warnings text[], hours float8, coverage float8,
    night_flow_m3h float8, day_flow_m3h float8, night_head_m float8, day_head_m float8,
    k_leak float8, reason_code jsonb, warning_codes jsonb, lowest_flow_m3h float8,
    lowest_span_h float8);
