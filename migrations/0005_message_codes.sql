-- Each sentence's code and parameters, beside its English. Null in rows that release 1.0.0 wrote.
ALTER TABLE events ADD COLUMN evidence_code jsonb;
ALTER TABLE alarm_journal ADD COLUMN message_code jsonb, ADD COLUMN comment_code jsonb;
ALTER TABLE repairs ADD COLUMN detail_code jsonb;
ALTER TABLE channel_states ADD COLUMN error_code jsonb;
