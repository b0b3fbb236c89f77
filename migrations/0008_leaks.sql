-- Derived from events, days, hours and the operators' steps. Only a leak's id is remembered.
CREATE TABLE leaks (
    zone_id integer NOT NULL REFERENCES zones,
    id text NOT NULL,
    -- "withdrawn" once a recomputation has taken its event away. The row keeps the id for it.
    state text NOT NULL,
    started_at timestamptz NOT NULL,
    ended_at timestamptz,
    leak jsonb NOT NULL,
    PRIMARY KEY (zone_id, id)
);
CREATE INDEX ON leaks (id);
CREATE INDEX ON leaks (started_at);

CREATE TABLE leak_zones (
    zone_id integer PRIMARY KEY REFERENCES zones,
    -- A digest of what the leaks were last computed from.
    inputs text NOT NULL,
    -- The zone's nights, and the changes of flow that are measured for good.
    state bytea NOT NULL,
    recovery jsonb NOT NULL
);
