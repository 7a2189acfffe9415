{# What a policy calls as the reader, in front of row_permitted.sql. A reader without a sagdb role is refused the first
   rows without a word, and gets advice from sagdb.permitted. #}
BEGIN
    IF $1 IS NOT NULL THEN
        RETURN pg_catalog.array_length($1, 1) IS NOT NULL AND {{ call }};
    END IF;
    BEGIN
        RETURN {{ call }};
    EXCEPTION WHEN insufficient_privilege THEN
        RETURN false;
    END;
END
