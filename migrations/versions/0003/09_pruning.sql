CREATE TABLE sagdb.case_pruning (
    pruning_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    writer_began timestamptz NOT NULL DEFAULT now(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    cycle_id integer,
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL
);

CREATE INDEX case_pruning_cycle ON sagdb.case_pruning (cycle_id);

CREATE INDEX case_pruning_time ON sagdb.case_pruning (logged_at);

CREATE TABLE sagdb.pruned_row (
    pruning_id bigint NOT NULL REFERENCES sagdb.case_pruning,
    part text COLLATE "C" NOT NULL,
    key text COLLATE "C" NOT NULL,
    PRIMARY KEY (pruning_id, part, key)
);

CREATE INDEX pruned_row_key ON sagdb.pruned_row (key);

SELECT sagdb.make_append_only(t) FROM unnest('{sagdb.case_pruning, sagdb.pruned_row}'::regclass[]) t;

ALTER TABLE sagdb.past_alert REPLICA IDENTITY FULL;
