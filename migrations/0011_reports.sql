-- Each scheduled report that has fallen due, so that it is sent once.
CREATE TABLE mailed_reports (
    name text NOT NULL,
    every text NOT NULL,
    first_day date NOT NULL,
    failures integer NOT NULL DEFAULT 0,
    sent_at timestamptz,
    PRIMARY KEY (name, every, first_day)
);
