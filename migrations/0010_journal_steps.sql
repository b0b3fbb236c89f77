-- The journal also holds steps that belong to no alarm, such as a repair or an exclusion. Their
-- alarm_id is 0, and `data` holds what they were about.
ALTER TABLE alarm_journal ADD COLUMN data jsonb;

-- A target's Retry-After. Until this notice is due again, nothing else goes to that target.
ALTER TABLE outbox ADD COLUMN asked_wait_s float8 NOT NULL DEFAULT 0;
