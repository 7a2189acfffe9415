-- The work on a case beside its verdict, and the queue of cases that wait for one.

-- `name` is the role for `assigned`, where NULL gives the case back; the day for `known since`; and the step for `done`
-- and `not needed`.
CREATE TABLE sagdb.case_entry (
    entry_id bigint PRIMARY KEY DEFAULT nextval('sagdb.evidence_id'),
    logged_at timestamptz NOT NULL DEFAULT sagdb.stamp(),
    writer xid8 NOT NULL DEFAULT pg_current_xact_id(),
    db_user text NOT NULL DEFAULT sagdb.login(),
    ticket uuid NOT NULL,
    kind text NOT NULL CHECK (kind IN ('assigned', 'note', 'known since', 'done', 'not needed')),
    name text CHECK (name IS NOT NULL OR kind IN ('assigned', 'note')),
    text text CHECK (text IS NOT NULL OR kind NOT IN ('note', 'not needed'))
);
CREATE INDEX case_entry_ticket ON sagdb.case_entry (ticket, entry_id);
CREATE INDEX case_entry_time ON sagdb.case_entry (logged_at);
SELECT sagdb.make_append_only('sagdb.case_entry');

-- The roles that can own a case: auditors that someone can log in as, or become. The cases of any other role are free.
CREATE VIEW sagdb.case_owner AS
SELECT rolname::text COLLATE "default" AS name FROM pg_roles r
WHERE has_function_privilege(oid, 'sagdb.role_auditor()'::regprocedure, 'EXECUTE')
  AND (rolcanlogin AND (rolvaliduntil < now()) IS NOT TRUE OR EXISTS (SELECT FROM pg_auth_members WHERE roleid = r.oid AND NOT admin_option));

-- Every case, with what places it in the queue. `since` is when it was drawn or opened.
CREATE VIEW sagdb.case_place AS
SELECT c.ticket, c.gravity, c.cycle_id, c.type, c.actor, c.subject, c.since,
       (SELECT (SELECT name FROM sagdb.case_owner WHERE name = e.name)
        FROM sagdb.case_entry e WHERE e.ticket = c.ticket AND e.kind = 'assigned'
        ORDER BY e.entry_id DESC LIMIT 1) AS owner
FROM (SELECT d.ticket, coalesce(t.auditor_missed, '-Infinity') AS gravity, d.cycle_id, a.type, a.actor, a.subject,
             s.closed_at AS since
      FROM sagdb.draw d JOIN sagdb.seal s USING (cycle_id) JOIN sagdb.alert a USING (ticket)
      LEFT JOIN sagdb.alert_type t ON t.version = a.config_version AND t.name = a.type WHERE d.drawn
      UNION ALL SELECT ticket, '-Infinity', cycle_id, 'opened', actor, subject, logged_at FROM sagdb.opened_case) c;

-- The rows of that view that have no verdict, in a table, so that a page of the queue takes as long for any length of
-- it. It is no evidence: triggers keep it, `doctor` checks it, and sagdb.requeue makes it again. No trigger sees a
-- role go, so an owner counts only while it is in sagdb.case_owner.
CREATE TABLE sagdb.waiting_case (
    ticket uuid PRIMARY KEY,
    gravity float8 NOT NULL,
    cycle_id integer NOT NULL,
    type text NOT NULL,
    actor text COLLATE "C" NOT NULL,
    subject text COLLATE "C" NOT NULL,
    since timestamptz NOT NULL,
    owner text
);
CREATE INDEX waiting_case_order ON sagdb.waiting_case (gravity, cycle_id, type, actor, subject, ticket);
CREATE INDEX waiting_case_since ON sagdb.waiting_case (since);
CREATE INDEX waiting_case_owner ON sagdb.waiting_case (owner) WHERE owner IS NOT NULL;

CREATE FUNCTION sagdb.requeue() RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    LOCK TABLE sagdb.waiting_case IN EXCLUSIVE MODE;
    DELETE FROM sagdb.waiting_case;
    INSERT INTO sagdb.waiting_case SELECT * FROM sagdb.case_place p
    WHERE NOT EXISTS (SELECT FROM sagdb.verdict v WHERE v.ticket = p.ticket);
END $$;

CREATE FUNCTION sagdb.keep_queue() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    CASE TG_TABLE_NAME
        WHEN 'seal' THEN
            INSERT INTO sagdb.waiting_case SELECT * FROM sagdb.case_place p
            WHERE cycle_id = NEW.cycle_id AND NOT EXISTS (SELECT FROM sagdb.opened_case c WHERE c.ticket = p.ticket);
        WHEN 'opened_case' THEN
            INSERT INTO sagdb.waiting_case SELECT * FROM sagdb.case_place WHERE ticket = NEW.ticket;
        WHEN 'verdict' THEN
            DELETE FROM sagdb.waiting_case WHERE ticket = NEW.ticket;
        ELSE
            UPDATE sagdb.waiting_case SET owner = NEW.name WHERE ticket = NEW.ticket AND NEW.kind = 'assigned';
    END CASE;
    RETURN NULL;
END $$;

CREATE TRIGGER keep_queue AFTER INSERT ON sagdb.seal FOR EACH ROW EXECUTE FUNCTION sagdb.keep_queue();
CREATE TRIGGER keep_queue AFTER INSERT ON sagdb.opened_case FOR EACH ROW EXECUTE FUNCTION sagdb.keep_queue();
CREATE TRIGGER keep_queue AFTER INSERT ON sagdb.verdict FOR EACH ROW EXECUTE FUNCTION sagdb.keep_queue();
CREATE TRIGGER keep_queue AFTER INSERT ON sagdb.case_entry FOR EACH ROW EXECUTE FUNCTION sagdb.keep_queue();

-- The name under which the caller's work is recorded, and under which cases are the caller's own.
CREATE FUNCTION sagdb.officer() RETURNS text LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN sagdb.login()::text COLLATE "default";

-- Lock a case until the commit, as a verdict does, and return it. Nobody works on a case in which they are the actor.
CREATE FUNCTION sagdb.work_on(wanted uuid) RETURNS sagdb.case_place LANGUAGE plpgsql AS $$
DECLARE
    place sagdb.case_place;
BEGIN
    PERFORM pg_advisory_xact_lock(hashtextextended('sagdb ' || wanted, 0)), sagdb.hold_case(wanted);
    SELECT * INTO place FROM sagdb.case_place WHERE ticket = wanted;
    IF NOT FOUND THEN
        RAISE EXCEPTION 'ticket % is not in an audit set, so it is no case', wanted
            USING ERRCODE = 'invalid_parameter_value', HINT = '`sagdb open-case` opens a case on any pair';
    ELSIF place.actor = ANY (sagdb.own_actors()) THEN
        RAISE EXCEPTION 'you are the actor in this case'
            USING ERRCODE = 'insufficient_privilege', HINT = 'another auditor must work on it';
    END IF;
    RETURN place;
END $$;

CREATE FUNCTION sagdb.add_entry(ticket uuid, kind text, name text, written text) RETURNS void LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    place sagdb.case_place := sagdb.work_on(ticket);
    terms sagdb.config := ROW(f.*) FROM sagdb.latest_config f;
    problem text;
    accessed_on date;
BEGIN
    written := nullif(btrim(written, E' \t\r\n'), '');
    PERFORM sagdb.refuse_size('note', octet_length(written), 32768);
    IF kind = 'assigned' AND name IS NOT NULL THEN
        problem := CASE
            WHEN name <> sagdb.officer() AND name NOT IN (TABLE sagdb.case_owner)
                THEN format('%I is not a role that is an auditor and can log in', name)
            WHEN place.actor IN (SELECT sagdb.actors_of_login(name)) THEN format('%I is the actor in this case', name) END;
    ELSIF kind IN ('note', 'not needed') AND written IS NULL THEN
        problem := CASE kind WHEN 'note' THEN 'the note is empty' ELSE 'a step that is not needed takes a reason' END;
    ELSIF kind IN ('known since', 'done', 'not needed')
        AND NOT EXISTS (SELECT FROM sagdb.violations v WHERE v.ticket = place.ticket)
    THEN
        problem := 'the verdict on this case is not a violation';
    ELSIF kind IN ('done', 'not needed') AND terms.document -> 'follow_up' -> name IS NULL THEN
        problem := format('there is no step %L under [follow_up]', name);
    ELSIF kind = 'known since' THEN
        name := to_char(name::date, 'YYYY-MM-DD');
        SELECT (at AT TIME ZONE terms.timezone)::date INTO accessed_on
        FROM sagdb.accesses_of('subject', sagdb.with_merged(ARRAY[place.subject COLLATE "default"]), most => 1,
                               others => ARRAY[place.actor COLLATE "default"]);
        problem := CASE
            WHEN name IS NULL THEN 'give the day as 2027-01-31'
            WHEN name::date > (sagdb.now() AT TIME ZONE terms.timezone)::date THEN name || ' is in the future'
            -- An export's clock can be ahead of this one, and the day of the case itself is always possible.
            WHEN name::date < accessed_on AND name::date < (place.since AT TIME ZONE terms.timezone)::date
                THEN format('%s is before the first access of this user to this patient, on %s', name, to_char(accessed_on, 'YYYY-MM-DD'))
            WHEN accessed_on IS NULL AND name::date < place.since - interval '10 years'
                THEN name || ' is over ten years before the case' END;
    END IF;
    IF problem IS NOT NULL THEN
        RAISE EXCEPTION '%', problem USING ERRCODE = 'invalid_parameter_value';
    END IF;
    INSERT INTO sagdb.case_entry (ticket, kind, name, text) VALUES (ticket, kind, name, written);
END $$;

-- Ask the user or the manager about a case. Returns the address, and whether a worker with a mail server has been seen
-- in the last two days.
CREATE FUNCTION sagdb.ask_about(ticket uuid, whom text, question text, accessed_at timestamptz,
                                OUT address text, OUT has_mailer boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    place sagdb.case_place := sagdb.work_on(ticket);
    addresses text[] := sagdb.addresses_of(place.actor, whom = 'manager');
    asked bigint;
BEGIN
    IF (whom IN ('user', 'manager')) IS NOT TRUE THEN
        RAISE EXCEPTION 'a question goes to the user or the manager' USING ERRCODE = 'invalid_parameter_value';
    ELSIF sagdb.mail_settings() IS NULL THEN
        RAISE EXCEPTION 'no question can be mailed, as the configuration has no [mail] section'
            USING ERRCODE = 'invalid_parameter_value', HINT = 'ask in person, and add a note';
    ELSIF whom = 'user' AND sagdb.has_left(place.actor) THEN
        RAISE 'this user has left, and gets no mail'
            USING ERRCODE = 'invalid_parameter_value', HINT = 'ask in person, and add a note';
    ELSIF cardinality(addresses) <> 1 THEN
        RAISE EXCEPTION 'actors.% gives % for the %', CASE whom WHEN 'user' THEN 'email' ELSE 'manager_email' END,
            CASE cardinality(addresses) WHEN 0 THEN 'no address' ELSE 'several addresses' END, whom
            USING ERRCODE = 'invalid_parameter_value', HINT = 'ask in person, and add a note';
    END IF;
    PERFORM sagdb.refuse_size('question', octet_length(question), 32768);
    INSERT INTO sagdb.notice (kind, recipient, question, ticket, cycle_id, actor, subject, accessed_at)
    VALUES ('question', whom, nullif(btrim(question, E' \t\r\n'), ''), ticket, place.cycle_id, place.actor, place.subject, accessed_at)
    RETURNING notice_id INTO asked;
    INSERT INTO sagdb.outbox (kind, cycle_id, notice_id, actor) VALUES ('question', place.cycle_id, asked, place.actor);
    address := addresses[1];
    has_mailer := EXISTS (SELECT FROM sagdb.mailer WHERE seen_at > clock_timestamp() - interval '2 days');
END $$;

-- Why a question about a case will be held, if it will.
CREATE FUNCTION sagdb.question_held_for(ticket uuid, whom text) RETURNS text LANGUAGE sql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN sagdb.held_for(sagdb.addresses_of((sagdb.work_on(ticket)).actor COLLATE "default", whom = 'manager'));
