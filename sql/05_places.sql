-- Whether two people live at one address, or near each other. docs/matching.md says what matches. sagdb.same_address
-- and sagdb.miles_between are inlined into the screening query, where every operator is set up anew for each request,
-- so they are kept as small as they can be.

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
    FOREACH word IN ARRAY string_to_array(sagdb.fold(replace(lower(address COLLATE "C"), 'p.o.', 'po ')), ' ') LOOP
        words := words || coalesce(short ->> word, word);
    END LOOP;
    RETURN nullif(array_remove(words, ''), '{}');
END $$;

-- Whether an address names no home. A placeholder may have a remark or a town after it ("Homeless, Leeds"), but if a
-- house number follows, the address is real.
CREATE FUNCTION sagdb.is_no_address(address text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    phrases CONSTANT text[] := '{
    homeless, unhoused, unsheltered, undomiciled, houseless, transient, vagrant, nfa,
    nofixedaddress, nofixedabode, nofixedplaceofabode, roughsleeper, roughsleeping, sleepingrough,
    sofasurfing, couchsurfing, livesincar, livingincar, onthestreet, onthestreets, shelter,
    homelessshelter, generaldelivery, posterestante, same, sameasabove, sameaspatient, asabove,
    seeabove, ditto, address, badaddress, returnedmail, returntosender, undeliverable, moved, blank,
    obdachlos, wohnungslos, ofw, ohnefestenwohnsitz, sdf, sansabri, sansdomicile, sansdomicilefixe,
    sinhogar, sintecho, sindomicilio, sindomiciliofijo, sindireccion, semabrigo, semteto,
    semendereco, senzafissadimora, senzatetto, dakloos, bezdomny, hemlos}';
    bare CONSTANT text COLLATE "C" := sagdb.without_remarks(address);
    folded CONSTANT text COLLATE "C" := sagdb.fold(bare);
    opening CONSTANT text COLLATE "C" := sagdb.fold(split_part(bare, ',', 1));
BEGIN
    RETURN sagdb.is_placeholder(folded, phrases)
        OR folded !~ '(?:^| )[0-9]+[a-z]? [a-z]{3}' AND (
            opening ~ '^[^0-9]+$' AND sagdb.is_placeholder(opening, phrases) AND bare !~ ', *[0-9]+ '
            OR folded ~ '(?:^| )(?:homeless|unhoused|unknown|no fixed|nfa)(?: |$)'
                AND folded !~ '(?:^| )[0-9]{1,4}(?: |$)');
END $$;

-- The full comparison: whether the addresses have the same words. Placeholders are looked for last, since few pairs get
-- that far.
CREATE FUNCTION sagdb.addresses_share_words(a text, b text) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    of_a CONSTANT text[] COLLATE "C" := sagdb.address_words(a);
    of_b CONSTANT text[] COLLATE "C" := sagdb.address_words(b);
    long_a text[] COLLATE "C";
    long_b text[] COLLATE "C";
BEGIN
    IF of_a <> of_b THEN
        IF cardinality(of_a) <> cardinality(of_b) OR octet_length(a || b) = length(a || b) THEN
            RETURN false;
        END IF;
        long_a := sagdb.address_words(sagdb.written_out(a));
        long_b := sagdb.address_words(sagdb.written_out(b));
        IF (long_a = of_b OR of_a = long_b OR long_a = long_b) IS NOT TRUE THEN
            RETURN false;
        END IF;
    END IF;
    RETURN of_a IS NOT NULL AND of_b IS NOT NULL AND NOT sagdb.is_no_address(a) AND NOT sagdb.is_no_address(b);
END $$;

CREATE FUNCTION sagdb.addresses_agree(a text, b text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    IF split_part(a COLLATE "C", ' ', 1) <> split_part(b COLLATE "C", ' ', 1)
        AND (split_part(a COLLATE "C", ' ', 1) || ' ' || split_part(b COLLATE "C", ' ', 1)) ~ '^[0-9]+ [0-9]+$'
    THEN
        RETURN false;
    END IF;
    RETURN sagdb.addresses_share_words(a, b);
END $$;

-- A cheap test first: addresses cannot match if their house numbers start with different digits.
CREATE FUNCTION sagdb.same_address(a text, b text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN ascii(a) <> ascii(b) AND a COLLATE "C" BETWEEN '0' AND ':' AND b COLLATE "C" BETWEEN '0' AND ':' THEN false
    ELSE sagdb.addresses_agree(a, b)
END;

-- The great circle on the mean Earth radius, right to about a foot. This form of the haversine law needs the fewest
-- operators. float8larger and abs keep rounding and impossible latitudes inside acos's domain; greatest would swallow
-- a NULL. The point 0, 0 is what a failed geocoder leaves, so it gives NULL.
CREATE FUNCTION sagdb.miles_between(lat1 float8, lon1 float8, lat2 float8, lon2 float8) RETURNS float8
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN (lat1 <> 0 OR lon1 <> 0) AND (lat2 <> 0 OR lon2 <> 0) THEN
    3958.7613::float8 * acos(float8larger(-1,
        cosd(lat2 - lat1) - abs(cosd(lat1) * cosd(lat2)) * (1 - cosd(lon2 - lon1))))
END;
