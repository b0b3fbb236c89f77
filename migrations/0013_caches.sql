-- What one computation leaves for the next, of a channel or a zone. Without it the next takes
-- longer and gives the same, so it is kept out of the write-ahead log.
CREATE UNLOGGED TABLE caches (
    kind text NOT NULL,
    id integer NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (kind, id)
) WITH (toast_tuple_target = 8160);  -- not worth compressing

-- Whether only hours have changed, and no setting or record.
ALTER TABLE due_zones ADD COLUMN only_hours boolean NOT NULL DEFAULT false;
