CREATE OR REPLACE FUNCTION sagdb.key_text(key anyelement) RETURNS text LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    given pg_catalog.jsonb := pg_catalog.to_jsonb(key);
BEGIN
    CASE pg_catalog.jsonb_typeof(given)
        WHEN 'number' THEN RETURN pg_catalog.trim_scale(given::numeric);
        WHEN 'string' THEN RETURN CASE WHEN pg_catalog.pg_typeof(key) IN ('json'::pg_catalog.regtype, 'jsonb') THEN given ->> 0
                                       ELSE key::pg_catalog.text END;
        ELSE RAISE EXCEPTION 'a key is one number, uuid or text, and this % is none', pg_catalog.pg_typeof(key)
            USING ERRCODE = 'invalid_parameter_value', HINT = 'sagdb.request_list takes an array of subjects.';
    END CASE;
END $$;

CREATE OR REPLACE FUNCTION sagdb.request_access(
    actor anyelement, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    OUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT * INTO ticket, outcome, message
    FROM sagdb.request_access(sagdb.key_text(actor), sagdb.key_text(subject), action, context);
END $$;

CREATE OR REPLACE FUNCTION sagdb.request_access(
    actor text, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    OUT ticket uuid, OUT outcome text, OUT message text)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT * INTO ticket, outcome, message FROM sagdb.request_access(actor, sagdb.key_text(subject), action, context);
END $$;

CREATE OR REPLACE PROCEDURE sagdb.ask(
    actor anyelement, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    INOUT ticket uuid DEFAULT NULL, INOUT outcome text DEFAULT NULL, INOUT message text DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    CALL sagdb.ask(sagdb.key_text(actor), sagdb.key_text(subject), action, context, ticket, outcome, message);
END $$;

CREATE OR REPLACE PROCEDURE sagdb.ask(
    actor text, subject anycompatible, action text DEFAULT 'read', context jsonb DEFAULT NULL,
    INOUT ticket uuid DEFAULT NULL, INOUT outcome text DEFAULT NULL, INOUT message text DEFAULT NULL)
LANGUAGE plpgsql AS $$
BEGIN
    CALL sagdb.ask(actor, sagdb.key_text(subject), action, context, ticket, outcome, message);
END $$;

CREATE OR REPLACE FUNCTION sagdb.request_list(actor anyelement, subjects anycompatiblearray, action text DEFAULT 'read')
RETURNS TABLE (subject text, outcome text) LANGUAGE plpgsql ROWS 50 AS $$
BEGIN
    RETURN QUERY SELECT * FROM sagdb.request_list(sagdb.key_text(actor), subjects, action);
END $$;

CREATE OR REPLACE FUNCTION sagdb.act_as(actor anyelement) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM sagdb.act_as(sagdb.key_text(actor));
END $$;

CREATE OR REPLACE FUNCTION sagdb.require_permit(subject anyelement) RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM sagdb.require_permit(sagdb.key_text(subject));
END $$;
