-- The gate's calls for keys that are not text, such as integers and UUIDs. Each turns them into text and passes them on.
--
-- PostgreSQL prefers the forms for text wherever a call fits them, so these make no call ambiguous. They run as their
-- caller, because a type's cast to text may be anyone's code. A literal or a parameter without a type cannot stand for
-- `anyelement`, so each call also has a form whose actor is text.

CREATE FUNCTION sagdb.request_access(
    actor anyelement, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    OUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT * INTO ticket, outcome, message
    FROM sagdb.request_access(actor::pg_catalog.text, subject::pg_catalog.text, action, context);
END $$;

CREATE FUNCTION sagdb.request_access(
    actor text, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    OUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT * INTO ticket, outcome, message FROM sagdb.request_access(actor, subject::pg_catalog.text, action, context);
END $$;

CREATE PROCEDURE sagdb.ask(
    actor anyelement, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    INOUT ticket uuid DEFAULT NULL, INOUT outcome text DEFAULT NULL, INOUT message text DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    CALL sagdb.ask(actor::pg_catalog.text, subject::pg_catalog.text, action, context, ticket, outcome, message);
END $$;

CREATE PROCEDURE sagdb.ask(
    actor text, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    INOUT ticket uuid DEFAULT NULL, INOUT outcome text DEFAULT NULL, INOUT message text DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    CALL sagdb.ask(actor, subject::pg_catalog.text, action, context, ticket, outcome, message);
END $$;

CREATE FUNCTION sagdb.request_list(actor anyelement, subjects anycompatiblearray, action text DEFAULT 'read')
RETURNS TABLE (subject text, outcome text) LANGUAGE plpgsql ROWS 50 AS $$
BEGIN
    RETURN QUERY SELECT * FROM sagdb.request_list(actor::pg_catalog.text, subjects, action);
END $$;

CREATE FUNCTION sagdb.act_as(actor anyelement) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM sagdb.act_as(actor::pg_catalog.text);
END $$;

CREATE FUNCTION sagdb.require_permit(subject anyelement) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM sagdb.require_permit(subject::pg_catalog.text);
END $$;
