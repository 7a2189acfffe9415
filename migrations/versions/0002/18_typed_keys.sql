CREATE OR REPLACE FUNCTION sagdb.request_access(
    actor anyelement, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    OUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT * INTO ticket, outcome, message
    FROM sagdb.request_access(actor::pg_catalog.text, subject::pg_catalog.text, action, context);
END $$;

CREATE OR REPLACE FUNCTION sagdb.request_access(
    actor text, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    OUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT * INTO ticket, outcome, message FROM sagdb.request_access(actor, subject::pg_catalog.text, action, context);
END $$;

CREATE OR REPLACE PROCEDURE sagdb.ask(
    actor anyelement, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    INOUT ticket uuid DEFAULT NULL, INOUT outcome text DEFAULT NULL, INOUT message text DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    CALL sagdb.ask(actor::pg_catalog.text, subject::pg_catalog.text, action, context, ticket, outcome, message);
END $$;

CREATE OR REPLACE PROCEDURE sagdb.ask(
    actor text, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    INOUT ticket uuid DEFAULT NULL, INOUT outcome text DEFAULT NULL, INOUT message text DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    CALL sagdb.ask(actor, subject::pg_catalog.text, action, context, ticket, outcome, message);
END $$;

CREATE OR REPLACE FUNCTION sagdb.request_list(actor anyelement, subjects anycompatiblearray, action text DEFAULT 'read')
RETURNS TABLE (subject text, outcome text) LANGUAGE plpgsql ROWS 50 AS $$
BEGIN
    RETURN QUERY SELECT * FROM sagdb.request_list(actor::pg_catalog.text, subjects, action);
END $$;

CREATE OR REPLACE FUNCTION sagdb.act_as(actor anyelement) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM sagdb.act_as(actor::pg_catalog.text);
END $$;

CREATE OR REPLACE FUNCTION sagdb.require_permit(subject anyelement) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM sagdb.require_permit(subject::pg_catalog.text);
END $$;
