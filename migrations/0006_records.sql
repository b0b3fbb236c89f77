-- What operators record on a zone or a channel. A gateway and its centre exchange these rows,
-- and the later change of each stands.
CREATE SEQUENCE record_ids AS integer;
-- Taken under the records' advisory lock, so revisions are committed in order.
CREATE SEQUENCE record_revisions;

CREATE TABLE records (
    id integer NOT NULL DEFAULT nextval('record_ids'),
    zone_id integer REFERENCES zones,
    channel_id integer REFERENCES channels,
    kind text NOT NULL,
    key text NOT NULL,
    -- Null once removed. The row stays, so that an older copy cannot bring the record back.
    body jsonb,
    author text NOT NULL,
    changed_at timestamptz NOT NULL,
    -- What a change has recomputed: a zone from `start` on, a channel up to `until`.
    start timestamptz,
    until timestamptz,
    -- Its line in the journal.
    message text NOT NULL DEFAULT '',
    message_code jsonb,
    revision bigint NOT NULL DEFAULT nextval('record_revisions'),
    CHECK ((zone_id IS NULL) <> (channel_id IS NULL))
);
CREATE UNIQUE INDEX ON records (zone_id, kind, key);
CREATE UNIQUE INDEX ON records (channel_id, kind, key);
CREATE INDEX ON records (revision);
