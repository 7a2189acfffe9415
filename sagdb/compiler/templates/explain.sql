{# The body of sagdb.matching: for one access, each rule and exemption, and whether it matches. NULL means that it failed. #}
{% from "pair.sql" import pair %}
#variable_conflict use_column
DECLARE
    _same text[];
    _matched boolean;
    _found jsonb := '{}';
BEGIN
    BEGIN
        _same := sagdb.same_subjects(($1).subject);
    EXCEPTION WHEN OTHERS THEN
        _same := ARRAY[($1).subject];
    END;
    {% for rule in screen.rules + screen.config.exemptions | list %}
    BEGIN
        _matched := (SELECT coalesce(bool_or({{ rule.when | condition }}), false)
                     {{ pair(screen, screen.actors.key.typed("($1).actor"), screen.subjects.key.typed("($1).subject")) }});
        RAISE SQLSTATE 'SG001';
    EXCEPTION
        WHEN SQLSTATE 'SG001' THEN
            _found := _found || jsonb_build_object({{ rule.path | literal }}, _matched);
        WHEN OTHERS OR assert_failure THEN
            _found := _found || jsonb_build_object({{ rule.path | literal }}, NULL);
    END;
    {% endfor %}
    RETURN _found;
END
