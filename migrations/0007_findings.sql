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
