CREATE TABLE sagdb.superseded (
    access_id bigint PRIMARY KEY,
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    by_access_id bigint NOT NULL
);

CREATE INDEX superseded_time ON sagdb.superseded (logged_at);

SELECT sagdb.make_append_only('sagdb.superseded');
