-- Work that failed, and is tried again every hour. It is an alarm for as long as it is queued.
ALTER TABLE due_channels ADD COLUMN failed boolean NOT NULL DEFAULT false;

-- Which channels made up the zone at each time, oldest first. The last is in force.
ALTER TABLE zones ADD COLUMN layouts jsonb;
