"""Alembic's entry point. Run it through `sagdb migrate`, which supplies the connection."""

from alembic import context

from sagdb.db.locks import MIGRATION_LOCK

context.configure(
    connection=context.config.attributes.get("connection"),
    dialect_name="postgresql",
    dialect_opts={"paramstyle": "named"},
    version_table_schema="sagdb",
    transactional_ddl=True,
)
with context.begin_transaction():
    context.execute("SET LOCAL search_path = pg_catalog, pg_temp")
    context.execute("SET LOCAL standard_conforming_strings = on")
    # On a connection, `sagdb migrate` has taken the lock already, and tries again after a short wait.
    if context.is_offline_mode():
        context.execute(f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")
        context.execute("SET LOCAL lock_timeout = '2s'")
    # CREATE SCHEMA IF NOT EXISTS would demand CREATE on the database even where the schema is there.
    context.execute("DO $$ BEGIN IF to_regnamespace('sagdb') IS NULL THEN CREATE SCHEMA sagdb; END IF; END $$")
    # The host's writes lock the log before sagdb's other tables. An upgrade does so too, to avoid a deadlock.
    context.execute(
        f"""DO $$ BEGIN IF to_regclass('sagdb.access') IS NOT NULL THEN
    IF sagdb.schema_version() < '{context.get_head_revision()}' THEN
        LOCK TABLE ONLY sagdb.access IN SHARE ROW EXCLUSIVE MODE;
    END IF;
END IF; END $$"""
    )
    context.run_migrations()
