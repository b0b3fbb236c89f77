-- A reading whose value is NaN says that the channel has no value from that time on.
-- `readings.stamp` & 3 is whose clock gave the time, where 3 is the device's, corrected.
-- Its higher bits tell how a source that reports by exception was watched:
-- 4, from here on; 8, without a break since the reading before; 16, the value was not sent again.

-- The time of the channel's latest NaN.
ALTER TABLE channel_states ADD COLUMN ended_at timestamptz;
-- Every poll rewrites it. By default it would be analysed each minute, and that is logged.
ALTER TABLE channel_states
    SET (autovacuum_vacuum_threshold = 100000, autovacuum_analyze_threshold = 100000);

CREATE OR REPLACE VIEW channel_readings AS
SELECT channels.name AS channel, time, nullif(value, 'NaN') AS raw, stamp & 16 <> 0 AS held
FROM readings JOIN channels ON channels.id = readings.channel_id;
