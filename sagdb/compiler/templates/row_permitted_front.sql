{# What a policy calls as the reader, in front of row_permitted.sql. $1 is NULL for a reader who holds no permit. One
   without a sagdb role is refused the first rows without a word, and gets advice from sagdb.permitted. #}
BEGIN
    IF $1 IS NULL OR NOT pg_catalog.has_schema_privilege('sagdb', 'USAGE') THEN
        RETURN false;
    ELSIF NOT pg_catalog.has_function_privilege('sagdb.permitted_texts()'::pg_catalog.regprocedure, 'EXECUTE') THEN
        RETURN false;
    END IF;
    RETURN {{ call }};
END
