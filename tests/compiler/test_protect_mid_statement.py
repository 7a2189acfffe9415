"""A policy below a cursor, a loop or a parallel plan."""

import pytest
from psycopg import errors

from tests.support import force_parallel

BY_VISIT = "(select v.patient_id from visit v where v.id = visit_id)"
SUBJECTS = {"plain": "patient_id", "linked": BY_VISIT, "listed": "others", "parsed": "ref::int"}
FIRST, SECOND = [*range(1101, 1131), 1160], list(range(1131, 1200))


def protect_notes(site):
    site.sql(
        """CREATE TABLE visit AS SELECT n AS id, n + 1100 AS patient_id FROM generate_series(1, 99) n;
           ALTER TABLE patient ADD survivor bigint; UPDATE patient SET survivor = 1101 WHERE patient_id = 1160"""
    )
    for table in SUBJECTS:
        site.sql(
            f"""CREATE TABLE {table} AS SELECT patient_id, id AS visit_id, ARRAY[patient_id] AS others,
                                               patient_id::text AS ref, 'x' AS actor FROM visit;
                GRANT SELECT ON {table} TO PUBLIC;
                CREATE FUNCTION read_{table}() RETURNS int[] LANGUAGE plpgsql STABLE PARALLEL SAFE
                AS 'BEGIN RETURN ARRAY(SELECT patient_id FROM {table}); END';
                CREATE FUNCTION "Read {table}"() RETURNS int[] LANGUAGE sql STABLE PARALLEL SAFE
                AS 'SELECT array_agg(patient_id) FROM {table}'"""
        )
    protect = [{"table": table, "subject": subject} for table, subject in SUBJECTS.items()]
    site.configure(protect=protect, subjects={"merged_into": "survivor"})
    for actor, subjects in ((1, FIRST[:-1]), (2, SECOND)):
        site.sql("SELECT sagdb.request_access(%s, s) FROM unnest(%s::int[]) s", actor, subjects, role="app")


@pytest.fixture
def site(prepared):
    return prepared(protect_notes)


def acting(site, role="app", parallel=False):
    conn = site.connect(role)
    if role == "app":
        conn.execute("SELECT sagdb.act_as(1)")
    if parallel:
        conn.execute(force_parallel(conn))
    return conn


@pytest.mark.many_cases
@pytest.mark.parametrize("table", SUBJECTS)
def test_a_statement_keeps_the_actor_of_its_first_row(site, table):
    conn = acting(site)
    for before in (1, 1, 5, 31):
        conn.execute(f"SELECT sagdb.act_as(1); DECLARE c CURSOR FOR SELECT patient_id FROM {table}")
        found = conn.execute(f"FETCH {before} c").fetchall()
        conn.execute("SELECT sagdb.act_as(2), pg_sleep(0.002)")
        found += conn.execute("FETCH ALL c; CLOSE c").fetchall()
        assert [key for (key,) in found] == FIRST
    conn.execute("SELECT sagdb.act_as(1)")
    assert [key for key, _ in conn.execute(f"SELECT patient_id, sagdb.act_as(2) FROM {table}")] == FIRST
    conn.execute(
        f"""SELECT sagdb.act_as(1);
            DO $$ DECLARE key int; seen int[]; BEGIN
                FOR key IN SELECT patient_id FROM {table} LOOP PERFORM sagdb.act_as(2); seen := seen || key; END LOOP;
                ASSERT seen = ARRAY{FIRST}, seen;
            END $$"""
    )


@pytest.mark.parametrize("table", ["plain", "linked", "listed"])
def test_a_parallel_safe_function_reads_a_protected_table(site, table):
    for function in (f"read_{table}", f'"Read {table}"'):
        assert acting(site, parallel=True).execute(f"SELECT {function}()").fetchone() == (FIRST,)
        assert acting(site, "alice", parallel=True).execute(f"SELECT {function}()").fetchone() == (FIRST,)
    with pytest.raises(errors.InsufficientPrivilege, match="sagdb grant app stranger"):
        acting(site, "stranger", parallel=True).execute(f"SELECT read_{table}()")


def test_in_a_parallel_plan_an_expressions_error_quotes_no_row(site):
    site.sql("INSERT INTO parsed (ref) VALUES ('secret')")
    conn, said = acting(site, parallel=True), []
    conn.add_notice_handler(lambda notice: said.append(f"{notice.message_primary} {notice.context}"))
    if conn.info.server_version >= 170000:
        assert conn.execute("SELECT read_parsed()").fetchone() == (FIRST,)
    else:
        with pytest.raises(errors.InvalidTransactionState) as refused:
            conn.execute("SELECT read_parsed()")
        said.append(str(refused.value))
    assert said and "secret" not in str(said)
