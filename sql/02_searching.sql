-- Finding people by name. A search is looser than sagdb.same_name, since an officer chooses among the results.

-- Folded text, and Arabic as it is often typed: without hamza and madda, and with one form of yeh, heh and kaf.
CREATE FUNCTION sagdb.search_form(words text) RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN translate(sagdb.fold(words), E'\u0671\u0649\u06CC\u0629\u06A9\u0621\u0653\u0654\u0655',
                 E'\u0627\u064A\u064A\u0647\u0643');

-- A LIKE pattern for each word of a search. Folding has removed the characters that LIKE would take for wildcards.
CREATE FUNCTION sagdb.search_words(sought text) RETURNS text[] LANGUAGE sql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN ARRAY(SELECT '%' || word || '%' FROM string_to_table(sagdb.search_form(sought), ' ') word WHERE word <> '');

-- Whether a name has all these words. Chinese, Japanese and Korean names are typed without a space, with either name
-- first. So for a word that is not in Latin letters, the name's parts are also tried joined, in both orders.
CREATE FUNCTION sagdb.is_named(name text, words text[]) RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    form text COLLATE "C" := sagdb.search_form(name);
    part text;
    reversed text := '';
BEGIN
    IF octet_length(words::text) > length(words::text) THEN
        FOREACH part IN ARRAY coalesce(string_to_array(form, ' '), '{}') LOOP
            reversed := part || reversed;
        END LOOP;
        form := replace(form, ' ', '') || ' ' || reversed;
    END IF;
    RETURN words <> '{}' AND form LIKE ALL (words);
END $$;
