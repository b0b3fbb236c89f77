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
    -- At a centre, on what a gateway of release 1.0.0 listed: its station and its origin.
    source text,
    CHECK ((zone_id IS NULL) <> (channel_id IS NULL))
);
CREATE UNIQUE INDEX ON records (zone_id, kind, key);
CREATE UNIQUE INDEX ON records (channel_id, kind, key);
CREATE INDEX ON records (revision);
CREATE INDEX ON records (source) WHERE source IS NOT NULL;

-- Exclusions and exchanges become records, and keep their ids. Keys are in microseconds.
INSERT INTO records (id, zone_id, kind, key, body, author, changed_at, start, until, source)
SELECT id, zone_id, 'exclusion',
    concat_ws('/', (extract(epoch FROM start) * 1e6)::bigint,
        (extract(epoch FROM until) * 1e6)::bigint,
        nullif(row_number() OVER (PARTITION BY zone_id, start, until ORDER BY id), 1)),
    jsonb_build_object('start_s', extract(epoch FROM start), 'end_s', extract(epoch FROM until),
        'reason', reason),
    author, created_at, start, until, source
FROM exclusions;

INSERT INTO records (id, channel_id, kind, key, body, author, changed_at, start, until, source)
SELECT id, channel_id, 'exchange', (extract(epoch FROM time) * 1e6)::bigint,
    jsonb_build_object('time_s', extract(epoch FROM time), 'old_final', old_final,
        'new_start', new_start),
    author, created_at, time, time, source
FROM exchanges;

SELECT setval('record_ids', max(id)) FROM records;
DROP TABLE exclusions, exchanges;

-- Customers' bills stay where they were imported. Their sums are records of the kind `bill`.
CREATE TABLE customer_bills (
    zone_id integer NOT NULL REFERENCES zones,
    first date NOT NULL,
    last date NOT NULL,
    volume_m3 double precision,
    credit_m3 double precision NOT NULL,
    estimated double precision NOT NULL DEFAULT 0,
    customer text NOT NULL,
    PRIMARY KEY (zone_id, customer, first, last)
);

-- At a centre: which gateway holds each station's name, and what another did under it.
ALTER TABLE fleet_stations ADD COLUMN holder jsonb NOT NULL DEFAULT '{}',
    ADD COLUMN conflict text, ADD COLUMN conflict_until_s double precision;
