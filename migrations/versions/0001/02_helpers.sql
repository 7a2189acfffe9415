-- Helpers for rules, and for reading keys. The short ones are inlined into the screening query: they
-- settle most pairs cheaply and leave the rest to the long ones. Every operator in a short one is set
-- up anew for each request, so they are kept as small as they can be.

-- Lower case without accents or apostrophes, with one space between words, in any locale.
CREATE FUNCTION sagdb.fold(words text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    plain text COLLATE "C" := words;
BEGIN
    IF octet_length(plain) > length(plain) THEN
        plain := regexp_replace(normalize(replace(plain, E'\u00B4', ''), NFKD),
                                E'[\u0300-\u036F\u2018\u2019\u02BC\u200B\uFEFF]', '', 'g');
        plain := translate(lower(plain COLLATE "default"), E'\u00F8\u00D8\u0142\u0141\u0111\u0110\u0131', 'oollddi');
        plain := replace(replace(replace(plain, E'\u00DF', 'ss'), E'\u00E6', 'ae'), E'\u0153', 'oe');
        plain := regexp_replace(plain, E'[\u2010-\u2015]', ' ', 'g');
    END IF;
    plain := replace(replace(lower(plain), '''', ''), '`', '');
    RETURN btrim(regexp_replace(plain, '[[:space:][:punct:]]+', ' ', 'g'));
END $$;

-- The parts of a last name that identify a family, and all of them run together (Van Dyke, Vandyke).
CREATE FUNCTION sagdb.name_parts(last_name text) RETURNS text[] LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    folded text;
    parts text[];
    part text;
BEGIN
    IF last_name COLLATE "C" ~ '^[A-Za-z]+$' THEN
        RETURN ARRAY[lower(last_name COLLATE "C")];
    END IF;
    folded := sagdb.fold(last_name);
    IF strpos(folded, ' ') = 0 THEN
        RETURN array_remove(ARRAY[folded], '');
    END IF;
    FOREACH part IN ARRAY string_to_array(folded, ' ') LOOP
        IF part !~ '^[a-z]$' AND part <> ALL (
            '{al,ben,bin,da,das,de,del,della,den,der,di,dos,du,el,la,las,le,los,mac,mc,san,st,ten,ter,van,von,'
            'ii,iii,iv,jr,sr}'::text[])
        THEN
            parts := parts || part;
        END IF;
    END LOOP;
    RETURN parts || replace(folded, ' ', '');
END $$;

CREATE FUNCTION sagdb.names_overlap(a text, b text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    -- Most often one name is a plain word, and the other's letters do not even contain it.
    IF (a || '|' || b) COLLATE "C" ~ '^(?:[A-Za-z]+[|][-A-Za-z ''.]+|[-A-Za-z ''.]+[|][A-Za-z]+)$'
        AND strpos(translate(lower(a COLLATE "C"), '- ''.', ''), lower(b COLLATE "C"))
            + strpos(translate(lower(b COLLATE "C"), '- ''.', ''), lower(a COLLATE "C")) = 0
    THEN
        RETURN false;
    END IF;
    RETURN coalesce(sagdb.name_parts(a) && sagdb.name_parts(b), false);
END $$;

CREATE FUNCTION sagdb.same_name(a text, b text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN (a || b) COLLATE "C" !~ '[^A-Za-z]' THEN lower(a COLLATE "C") = lower(b COLLATE "C") AND a <> ''
    ELSE sagdb.names_overlap(a, b)
END;

CREATE FUNCTION sagdb.address_words(address text) RETURNS text[] LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    short CONSTANT jsonb := '{
        "street": "st", "str": "st", "saint": "st", "avenue": "ave", "av": "ave", "road": "rd", "drive": "dr",
        "lane": "ln", "boulevard": "blvd", "court": "ct", "place": "pl", "square": "sq", "terrace": "ter",
        "circle": "cir", "highway": "hwy", "parkway": "pkwy", "trail": "trl", "mount": "mt",
        "north": "n", "south": "s", "east": "e", "west": "w",
        "northeast": "ne", "northwest": "nw", "southeast": "se", "southwest": "sw",
        "first": "1st", "second": "2nd", "third": "3rd", "fourth": "4th", "fifth": "5th",
        "apartment": "", "apt": "", "unit": "", "suite": "", "ste": "", "flat": ""}';
    words text[] := '{}';
    word text;
BEGIN
    FOREACH word IN ARRAY string_to_array(sagdb.fold(replace(lower(address), 'p.o.', 'po ')), ' ') LOOP
        words := words || coalesce(short ->> word, word);
    END LOOP;
    RETURN nullif(array_remove(words, ''), '{}');
END $$;

CREATE FUNCTION sagdb.addresses_agree(a text, b text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    IF split_part(a, ' ', 1) <> split_part(b, ' ', 1)
        AND (split_part(a, ' ', 1) || ' ' || split_part(b, ' ', 1)) COLLATE "C" ~ '^[0-9]+ [0-9]+$'
    THEN
        RETURN false;
    END IF;
    RETURN coalesce(sagdb.address_words(a) = sagdb.address_words(b), false);
END $$;

-- House numbers that start with different digits settle it.
CREATE FUNCTION sagdb.same_address(a text, b text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN ascii(a) <> ascii(b) AND a COLLATE "C" BETWEEN '0' AND ':' AND b COLLATE "C" BETWEEN '0' AND ':' THEN false
    ELSE sagdb.addresses_agree(a, b)
END;

-- Haversine on the mean Earth radius. The factor just under 1 keeps rounding inside asin's domain.
CREATE FUNCTION sagdb.miles_between(lat1 float8, lon1 float8, lat2 float8, lon2 float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 7917.5226::float8 * asin(0.999999999999999::float8 * sqrt(abs(
    sin((lat2 - lat1) * (pi() / 360)) ^ 2 + cosd(lat1) * cosd(lat2) * sin((lon2 - lon1) * (pi() / 360)) ^ 2)));

-- Casts that give NULL, not an error, for text that is no value of the type.
CREATE FUNCTION sagdb.as_integer(key text) RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN key COLLATE "C" !~ '^\s*[+-]?[0-9]+\s*$' OR length(key) > 100 THEN NULL
    WHEN length(key) < 19 THEN key::bigint
    WHEN key::numeric BETWEEN -9223372036854775808 AND 9223372036854775807 THEN key::bigint
END;

CREATE FUNCTION sagdb.as_numeric(key text) RETURNS numeric LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN key COLLATE "C" ~ '^\s*[+-]?[0-9]+(\.[0-9]*)?\s*$' AND length(key) <= 100 THEN trim_scale(key::numeric)
END;

CREATE FUNCTION sagdb.as_uuid(key text) RETURNS uuid LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN btrim(key, '{} ') COLLATE "C" ~* '^([0-9a-f]{4}-?){7}[0-9a-f]{4}$' THEN btrim(key, '{} ')::uuid
END;
