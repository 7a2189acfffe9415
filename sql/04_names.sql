-- Whether two last names are one family's. docs/matching.md says what matches. sagdb.names_share_part is the full
-- comparison. sagdb.same_name and sagdb.names_overlap are cheap tests in front of it, which rule most pairs out.

-- Words that unrelated families share: articles, prepositions, "son of", "saint" and the like, folded. The last ones
-- are ван, фон, де, дер, тер, аль, эль, абу, бен, ибн, оглы, кызы, уулу, أبو, عبد, بن, ابن, بنت, آل, ال, בן, בר and
-- אבו.
CREATE FUNCTION sagdb.name_particles() RETURNS text[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN E'{
    aan, ab, abd, abdel, abdol, abdoul, abdul, abdur, abdus, abo, abou, abu, ad, af, ait, al, am,
    an, ap, ar, as, at, auf, aus, av, az, bar, bat, ben, bent, bin, bint, binte, binti, bou, bte,
    da, dal, dall, dalla, dalle, das, de, degli, dei, del, dela, delas, dell, della, delle, dello,
    delos, dem, den, der, des, di, do, dos, du, ed, el, em, en, er, es, ez, filho, fitz, het, ibn,
    im, in, junior, kizi, kyzy, la, las, le, les, lo, los, mac, mag, mc, mhic, neto, ni, nic, of,
    ogli, oglu, ogly, op, ould, qizi, saint, sainte, san, sankt, sant, santa, santo, sao, sint,
    sobrinho, st, sta, ste, sto, te, ten, ter, the, ua, ud, ui, uit, ul, umm, und, ur, uulu, van,
    vande, vanden, vander, vd, vda, ver, viuda, vom, von, wal, zu, zum, zur, \u0432\u0430\u043D,
    \u0444\u043E\u043D, \u0434\u0435, \u0434\u0435\u0440, \u0442\u0435\u0440, \u0430\u043B\u044C,
    \u044D\u043B\u044C, \u0430\u0431\u0443, \u0431\u0435\u043D, \u0438\u0431\u043D,
    \u043E\u0433\u043B\u044B, \u043A\u044B\u0437\u044B, \u0443\u0443\u043B\u0443,
    \u0627\u0628\u0648, \u0639\u0628\u062F, \u0628\u0646, \u0627\u0628\u0646, \u0628\u0646\u062A,
    \u0627\u0644, \u0627\u0644, \u05D1\u05DF, \u05D1\u05E8, \u05D0\u05D1\u05D5}'::text[];

-- The men's forms of a folded word that has a woman's ending, in Slavic, Baltic and Greek names. Endings that other
-- languages share, such as -ina, count only in well-known names, or if the name as `written` has Czech or Latvian
-- accents. The Cyrillic endings are -ова, -ева, -єва, -ина, -ына, -іна, -ая, -яя, -ька, -ска, -цка, -чка and -шка,
-- and the Greek ones -α, -η and -ου. The shortcuts rely on two facts: a man's form keeps the word's first three
-- letters, and a woman's form in Latin letters ends in a, e, i or u.
CREATE FUNCTION sagdb.mens_forms(word text, written text) RETURNS text[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    endings CONSTANT jsonb := E'{
        "ska": "ski sky skyi skyy skiy skis", "cka": "cki cky ckis", "dzka": "dzki", "zka": "zky zkyi",
        "aya": "y i iy ii ij yi yy yj oy oi oj", "aia": "y i iy ii ij yi yy yj oy oi oj",
        "aja": "y i iy ii ij yi yy yj oy oi oj", "ova": "ov ovs off", "eva": "ev evs eff", "owa": "ow", "ewa": "ew",
        "kova": "ek ko", "cova": "ec", "lova": "el", "kina": "kin", "khina": "khin", "shina": "shin",
        "china": "chin", "zhina": "zhin", "tsina": "tsin", "yna": "yn", "iene": "as is ys us ius a e",
        "aite": "as a", "yte": "is ys e", "ute": "us", "ske": "skas", "sone": "sons", "niece": "nieks",
        "mane": "manis", "aki": "akis", "idi": "idis", "iadi": "iadis", "oti": "otis", "tzi": "tzis", "ou": "os",
        "dou": "dis", "tou": "tis", "\u043E\u0432\u0430": "\u043E\u0432", "\u0435\u0432\u0430": "\u0435\u0432",
        "\u0454\u0432\u0430": "\u0454\u0432", "\u0438\u043D\u0430": "\u0438\u043D",
        "\u044B\u043D\u0430": "\u044B\u043D", "\u0456\u043D\u0430": "\u0456\u043D",
        "\u0430\u044F": "\u0438\u0438 \u044B\u0438 \u043E\u0438 \u0456 \u044B", "\u044F\u044F": "\u0438\u0438",
        "\u044C\u043A\u0430": "\u044C\u043A\u0438\u0438", "\u0441\u043A\u0430": "\u0441\u043A\u0438",
        "\u0446\u043A\u0430": "\u0446\u043A\u0438", "\u0447\u043A\u0430": "\u0447\u043A\u0438",
        "\u0448\u043A\u0430": "\u0448\u043A\u0438", "\u03B1": "\u03B1\u03C3", "\u03B7": "\u03B7\u03C3",
        "\u03BF\u03C5": "\u03BF\u03C3 \u03B7\u03C3"}';
    stem CONSTANT text COLLATE "C" := left(word, -1);
    accented text COLLATE "C";
    forms text[] := '{}';
    kept text[] := '{}';
    form text COLLATE "C";
BEGIN
    IF word COLLATE "C" ~ '[b-df-hj-tv-z]$' THEN
        RETURN kept;
    END IF;
    accented := normalize(written, NFC);
    FOR size IN 1 .. least(5, length(word) - 2) LOOP
        FOREACH form IN ARRAY coalesce(string_to_array(endings ->> right(word, size), ' '), '{}') LOOP
            forms := forms || (left(word, -size) || form);
        END LOOP;
    END LOOP;
    IF right(word, 1) = 'a' THEN
        -- Czech and Slovak add -ova to the whole name, or put it in place of a last vowel.
        IF right(word, 3) = 'ova' AND word <> ALL ('{casanova, cordova, terranova, villanova, canova, genova}') THEN
            forms := forms || left(word, -3) || (left(word, -3) || 'a');
        END IF;
        IF accented ~ E'[\u00E1\u00C1](?:$|[- ,])' OR stem = ANY ('{
    bial, cern, cich, czarn, dlouh, hol, hrub, kratk, mlad, novotn, pokorn, stastn, such, tich,
    vesel, zelen}') THEN
            forms := forms || (stem || 'y');
        END IF;
        IF stem = ANY ('{
    berezin, borodin, bunin, demin, dubinin, eremin, fomin, gagarin, golovin, ilin, iljin, ilyin,
    kalinin, karelin, kuzmin, lapin, lenin, nikitin, nikulin, putin, rodin, rogozin, safin, shubin,
    voronin, yudin, zimin, zorin, zubin}') THEN
            forms := forms || stem;
        END IF;
        IF stem = ANY ('{papp, samar, zerv}') THEN
            forms := forms || (word || 's');
        END IF;
    END IF;
    IF right(word, 1) IN ('a', 'e') AND (
        accented ~ E'[\u0101\u0113\u012B\u016B\u0146\u013C\u0137\u0123\u0100\u0112\u012A\u016A\u0145\u013B\u0136\u0122]'
        OR stem = ANY ('{
    abolin, balod, berzin, eglit, kalnin, karklin, klavin, krastin, krumin, liepin, ozol, ozolin,
    vitol, zarin}'))
    THEN
        forms := forms || (stem || 's') || (stem || 'is');
    END IF;
    FOREACH form IN ARRAY forms LOOP
        IF left(form, 3) = left(word, 3) AND (length(form) > 3 OR accented ~ E'[\u00E1\u00C1]') THEN
            kept := kept || form;
        END IF;
    END LOOP;
    RETURN kept;
END $$;

-- A name without its remarks. A former name in brackets, as in "Quill (née Marsh)", is no remark.
CREATE FUNCTION sagdb.bare_name(last_name text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF last_name COLLATE "C" !~ E'[^-A-Za-z ''.\u00C0-\u1FFF]' THEN
        RETURN last_name;
    END IF;
    RETURN sagdb.without_remarks(regexp_replace(normalize(last_name, NFC) COLLATE "C",
        E'[[(](?:n[e\u00E9\u00C9]e|geb|formerly)[. ]+([^])]*)[])]', E' - \\1 ', 'gi'));
END $$;

-- The parts of a last name that identify a family, in each of its spellings. They are its words other than particles,
-- initials and suffixes, the men's forms of those words, and words run together (Van Dyke, Vandyke). A placeholder
-- has no parts.
CREATE FUNCTION sagdb.name_parts(last_name text) RETURNS text[] LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    bare CONSTANT text COLLATE "C" := sagdb.bare_name(last_name);
    suffixes CONSTANT text[] := '{ii, iii, iv, jr, jnr, sr, snr, 2nd, 3rd, esq, md, phd, nee, geb}';
    parts text[] := '{}';
    spelling text COLLATE "C";
    words text[] COLLATE "C";
    word text COLLATE "C";
    lead text;
BEGIN
    FOREACH spelling IN ARRAY array_remove(ARRAY[sagdb.fold(bare), sagdb.fold(sagdb.written_out(bare))], NULL) LOOP
        -- Na and Null are real surnames, which only their capitals tell from NA and NULL.
        IF btrim(bare) NOT IN ('Na', 'Null') AND sagdb.is_placeholder(spelling, '{}') OR spelling !~ '[^0-9 ]' THEN
            RETURN '{}';
        END IF;
        words := string_to_array(spelling, ' ');
        parts := parts || array_to_string(words, '');
        WHILE cardinality(words) > 1 AND words[cardinality(words)] = ANY (suffixes) LOOP
            words := trim_array(words, 1);
            parts := parts || array_to_string(words, '');
        END LOOP;
        IF words <@ sagdb.name_particles() THEN
            parts := parts || words[cardinality(words)];
        END IF;
        lead := '';
        FOREACH word IN ARRAY words LOOP
            IF word = ANY (sagdb.name_particles()) OR word ~ E'^[a-z\u03B1-\u03C9\u0430-\u044F]$' THEN
                lead := lead || word;
                CONTINUE;
            END IF;
            IF word <> ALL (suffixes) AND word ~ '[^0-9]'
                AND (word <> ALL (sagdb.placeholder_words()) OR word = 'na'
                     OR word = 'null' AND strpos(bare, 'Null') > 0)
            THEN
                parts := parts || word || sagdb.mens_forms(word, bare);
                IF lead <> '' THEN
                    parts := parts || (lead || word);
                END IF;
            END IF;
            lead := '';
        END LOOP;
    END LOOP;
    RETURN parts;
END $$;

-- The particles of a name that may be surnames themselves: one that hyphens set apart (Le-Tran), one that ends the
-- name, and those that are common surnames. They match only a name in which they are more than a particle.
CREATE FUNCTION sagdb.lone_particles(last_name text) RETURNS text[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    bare CONSTANT text COLLATE "C" := sagdb.bare_name(last_name);
    words CONSTANT text[] COLLATE "C" := string_to_array(sagdb.fold(bare), ' ');
BEGIN
    RETURN ARRAY(
        SELECT word FROM unnest(words) word
        WHERE word = ANY (sagdb.name_particles())
          AND (word IN ('an', 'das', 'do', 'le', 'lo', 'ni', words[cardinality(words)])
               OR word IN (SELECT sagdb.fold(piece) FROM regexp_split_to_table(bare, E'[-/\u2010-\u2015]') piece)));
END $$;

-- The full comparison: whether the names have a part in common.
CREATE FUNCTION sagdb.names_share_part(a text, b text) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    of_a CONSTANT text[] COLLATE "C" := sagdb.name_parts(a);
    of_b CONSTANT text[] COLLATE "C" := sagdb.name_parts(b);
BEGIN
    RETURN coalesce(cardinality(of_a) > 0 AND cardinality(of_b) > 0 AND (
        of_a && of_b
        OR of_a && sagdb.name_particles() AND of_a && sagdb.lone_particles(b)
        OR of_b && sagdb.name_particles() AND of_b && sagdb.lone_particles(a)), false);
END $$;

-- Names that share a part also share its first three letters, and most pairs fail that far cheaper test.
CREATE FUNCTION sagdb.names_overlap(a text, b text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    one text COLLATE "C";
    other text COLLATE "C";
    word text COLLATE "C";
BEGIN
    -- Most often one name is a plain word, and the other is in ASCII too, or has only the commonest accents.
    IF a COLLATE "C" !~ '[^A-Za-z]' THEN
        one := lower(a COLLATE "C");
        other := b;
    ELSIF b COLLATE "C" !~ '[^A-Za-z]' THEN
        one := lower(b COLLATE "C");
        other := a;
    END IF;
    IF other !~ '[^-A-Za-z ''.]' THEN
        IF strpos(translate(lower(other), '- ''.', ''), left(one, 3)) = 0 THEN
            RETURN false;
        END IF;
        -- Without a woman's ending, the other name must hold the whole word.
        IF lower(one || ' ' || other || ' ') !~ '[a-z'']{3}[aeiu]''*[- .]' THEN
            IF strpos(translate(lower(other), '- ''.', ''), one) = 0 THEN
                RETURN false;
            ELSIF one = lower(other) AND NOT sagdb.is_placeholder(one, '{}') THEN
                RETURN true;
            END IF;
        END IF;
    ELSIF other !~ E'[^-A-Za-z ''.\u00C0-\u00C4\u00C7-\u00CA\u00CC-\u00CE\u00D1-\u00D6\u00D9-\u00DD\u00E0-\u00E4'
                    '\u00E7-\u00EA\u00EC-\u00EE\u00F1-\u00F6\u00F9-\u00FD]' THEN
        other := lower(normalize(other, NFD));
        IF strpos(regexp_replace(other || replace(other, E'\u0308', 'e'), '[^a-z]+', '', 'g'), left(one, 3)) = 0 THEN
            RETURN false;
        END IF;
    ELSIF a IS NULL OR b IS NULL THEN
        RETURN false;
    ELSIF (a || b) COLLATE "C" !~ E'[[({<\u00AB\u2039\u27E8\u27E6\u2329\u3008-\u301A\uFF08-\uFF62]' THEN
        one := sagdb.rough_name(a);
        other := replace(sagdb.rough_name(b), ' ', '');
        FOREACH word IN ARRAY string_to_array(one, ' ') LOOP
            IF strpos(other, left(word, 3)) > 0 THEN
                RETURN sagdb.names_share_part(a, b);
            END IF;
        END LOOP;
        RETURN false;
    END IF;
    RETURN sagdb.names_share_part(a, b);
END $$;

-- The folded words of every spelling of a name that has no remarks.
CREATE FUNCTION sagdb.rough_name(last_name text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF last_name COLLATE "C" !~ '[^A-Za-z]' THEN
        RETURN lower(last_name COLLATE "C");
    END IF;
    IF octet_length(last_name) = length(last_name) THEN
        RETURN sagdb.fold(last_name);
    END IF;
    RETURN sagdb.fold(last_name || coalesce(' ' || sagdb.written_out(last_name), ''));
END $$;

-- Two words of plain letters cannot match if their first three letters differ. This function is inlined into the
-- screening query, where every operator is set up anew for each request, so it is kept as small as it can be.
CREATE FUNCTION sagdb.same_name(a text, b text) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN (a || b) COLLATE "C" !~ '[^A-Za-z]'
        AND a::varchar(3) COLLATE "C" NOT ILIKE b::varchar(3) THEN false
    ELSE sagdb.names_overlap(a, b)
END;
