-- A role that can read the views and nothing else. Run it in nightflow's database, after the
-- service has started once: psql -v reader=grafana -f reader.sql
CREATE ROLE :"reader" LOGIN;
GRANT SELECT ON zone_list, zone_days, zone_events, zone_findings, channel_list, channel_hours,
    channel_readings, alarm_list TO :"reader";
ALTER ROLE :"reader" SET statement_timeout = '30s';
