CREATE OR REPLACE FUNCTION sagdb.small_letter(letter text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    code CONSTANT integer := ascii(letter);
BEGIN
    RETURN CASE
        WHEN code BETWEEN x'0391'::integer AND x'03A9'::integer THEN chr(code + 32)
        WHEN code BETWEEN x'0400'::integer AND x'040F'::integer THEN chr(code + 80)
        WHEN code BETWEEN x'0410'::integer AND x'042F'::integer THEN chr(code + 32)
        WHEN code BETWEEN x'0531'::integer AND x'0556'::integer THEN chr(code + 48)
        WHEN code BETWEEN x'10A0'::integer AND x'10CD'::integer THEN chr(code + 7264)
        WHEN code BETWEEN x'13A0'::integer AND x'13EF'::integer THEN chr(code + 38864)
        WHEN code BETWEEN x'13F0'::integer AND x'13F5'::integer THEN chr(code + 8)
        WHEN code BETWEEN x'1C90'::integer AND x'1CBF'::integer THEN chr(code - 3008)
        WHEN code BETWEEN x'2C00'::integer AND x'2C2F'::integer THEN chr(code + 48)
        WHEN code BETWEEN x'10400'::integer AND x'10427'::integer THEN chr(code + 40)
        WHEN code BETWEEN x'104B0'::integer AND x'104D3'::integer THEN chr(code + 40)
        WHEN code BETWEEN x'10570'::integer AND x'10595'::integer THEN chr(code + 39)
        WHEN code BETWEEN x'10C80'::integer AND x'10CB2'::integer THEN chr(code + 64)
        WHEN code BETWEEN x'118A0'::integer AND x'118BF'::integer THEN chr(code + 32)
        WHEN code BETWEEN x'16E40'::integer AND x'16E5F'::integer THEN chr(code + 32)
        WHEN code BETWEEN x'1E900'::integer AND x'1E921'::integer THEN chr(code + 34)
        WHEN code BETWEEN x'03D8'::integer AND x'03EF'::integer
            OR code BETWEEN x'0460'::integer AND x'0481'::integer
            OR code BETWEEN x'048A'::integer AND x'04BF'::integer
            OR code BETWEEN x'04D0'::integer AND x'052F'::integer
            OR code BETWEEN x'1EFA'::integer AND x'1EFF'::integer
            OR code BETWEEN x'2C80'::integer AND x'2CE3'::integer
            OR code BETWEEN x'A640'::integer AND x'A66D'::integer
            OR code BETWEEN x'A680'::integer AND x'A69B'::integer
            OR code BETWEEN x'A722'::integer AND x'A72F'::integer
            OR code BETWEEN x'A732'::integer AND x'A76F'::integer
            OR code BETWEEN x'A77E'::integer AND x'A787'::integer
            OR code BETWEEN x'A796'::integer AND x'A7A9'::integer
            OR code BETWEEN x'A7B4'::integer AND x'A7C3'::integer THEN chr(code | 1)
        ELSE translate(letter,
            E'\u00C6\u00D0\u00D8\u00DE\u0110\u0126\u0141\u014A\u0152\u0166\u0181\u0182\u0184\u0186\u0187\u0189'
             '\u018A\u018B\u018E\u018F\u0190\u0191\u0193\u0194\u0196\u0197\u0198\u019C\u019D\u019F\u01A2\u01A4'
             '\u01A6\u01A7\u01A9\u01AC\u01AE\u01B1\u01B2\u01B3\u01B5\u01B7\u01B8\u01BC\u01E4\u01F6\u01F7\u021C'
             '\u0220\u0222\u0224\u023A\u023B\u023D\u023E\u0241\u0243\u0244\u0245\u0246\u0248\u024A\u024C\u024E'
             '\u0370\u0372\u0376\u037F\u03CF\u03F7\u03FA\u03FD\u03FE\u03FF\u04C0\u04C3\u04C5\u04C7\u04C9\u04CB'
             '\u04CD\u1E9E\u2132\u2183\u2C60\u2C62\u2C63\u2C64\u2C67\u2C69\u2C6B\u2C6D\u2C6E\u2C6F\u2C70\u2C72'
             '\u2C75\u2C7E\u2C7F\u2CEB\u2CED\u2CF2\uA779\uA77B\uA77D\uA78B\uA78D\uA790\uA792\uA7AA\uA7AB\uA7AC'
             '\uA7AD\uA7AE\uA7B0\uA7B1\uA7B2\uA7B3\uA7C4\uA7C5\uA7C6\uA7C7\uA7C9\uA7D0\uA7D6\uA7D8\uA7F5',
            E'\u00E6\u00F0\u00F8\u00FE\u0111\u0127\u0142\u014B\u0153\u0167\u0253\u0183\u0185\u0254\u0188\u0256'
             '\u0257\u018C\u01DD\u0259\u025B\u0192\u0260\u0263\u0269\u0268\u0199\u026F\u0272\u0275\u01A3\u01A5'
             '\u0280\u01A8\u0283\u01AD\u0288\u028A\u028B\u01B4\u01B6\u0292\u01B9\u01BD\u01E5\u0195\u01BF\u021D'
             '\u019E\u0223\u0225\u2C65\u023C\u019A\u2C66\u0242\u0180\u0289\u028C\u0247\u0249\u024B\u024D\u024F'
             '\u0371\u0373\u0377\u03F3\u03D7\u03F8\u03FB\u037B\u037C\u037D\u04CF\u04C4\u04C6\u04C8\u04CA\u04CC'
             '\u04CE\u00DF\u214E\u2184\u2C61\u026B\u1D7D\u027D\u2C68\u2C6A\u2C6C\u0251\u0271\u0250\u0252\u2C73'
             '\u2C76\u023F\u0240\u2CEC\u2CEE\u2CF3\uA77A\uA77C\u1D79\uA78C\u0265\uA791\uA793\u0266\u025C\u0261'
             '\u026C\u026A\u029E\u0287\u029D\uAB53\uA794\u0282\u1D8E\uA7C8\uA7CA\uA7D1\uA7D7\uA7D9\uA7F6')
    END;
END $$;

CREATE OR REPLACE FUNCTION sagdb.fold(words text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    plain text COLLATE "C" := words;
    letter text;
BEGIN
    IF octet_length(plain) > length(plain) THEN
        plain := regexp_replace(normalize(replace(plain, E'\u00B4', ''), NFKD),
            E'[\u0300-\u036F\u0591-\u05BD\u05BF\u05C1\u05C2\u05C7\u0640\u064B-\u0652\u0670'
             '\u2018\u2019\u02B9\u02BB\u02BC\u02BE\u02BF\u00AD\u200B-\u200F\u2060\uFEFF]', '', 'g');
        IF octet_length(plain) > length(plain) THEN
            -- The loop skips the common small letters, and the large scripts that have no capitals.
            FOREACH letter IN ARRAY string_to_array(regexp_replace(plain,
                E'[ -~\u03B1-\u03C9\u0430-\u045F\u0561-\u109F\u1100-\u139F\u3000-\u9FFF]+', '', 'g'), NULL)
            LOOP
                plain := replace(plain, letter, sagdb.small_letter(letter));
            END LOOP;
            IF plain ~ E'[\u0080-\u02FF\u03C2\u05BE\u2010-\u2212\u3001-\u30FB]' THEN
                plain := translate(plain, E'\u00F8\u0142\u0111\u00F0\u0131\u0127\u0167\u014B\u03C2',
                                   E'olddihtn\u03C3');
                plain := replace(replace(plain, E'\u00DF', 'ss'), E'\u00FE', 'th');
                plain := replace(replace(plain, E'\u00E6', 'ae'), E'\u0153', 'oe');
                plain := regexp_replace(plain,
                    E'[\u00A1-\u00BF\u05BE\u2010-\u2027\u2212\u3001-\u3003\u30FB]', ' ', 'g');
            END IF;
        END IF;
    END IF;
    plain := replace(replace(lower(plain), '''', ''), '`', '');
    RETURN btrim(regexp_replace(plain, '[[:space:][:punct:]]+', ' ', 'g'));
END $$;

CREATE OR REPLACE FUNCTION sagdb.written_out(words text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    long text COLLATE "C" := words;
BEGIN
    IF long !~ E'[\u00E4\u00F6\u00FC\u00C4\u00D6\u00DC\u00F8\u00D8\u00E5\u00C5\u00F0\u00D0\u0111\u0110'
                '\u0308\u030A]' THEN
        RETURN NULL;
    END IF;
    long := regexp_replace(normalize(long, NFC), E'[\u00E4\u00F6\u00FC\u00C4\u00D6\u00DC\u00F8\u00D8]', E'\\&e', 'g');
    IF long ~ E'[\u00E5\u00C5\u00F0\u00D0\u0111\u0110]' THEN
        long := translate(long, E'\u00C5\u00D0\u0110', E'\u00E5\u00F0\u0111');
        long := replace(replace(replace(long, E'\u00E5', 'aa'), E'\u00F0', 'th'), E'\u0111', 'dj');
    END IF;
    RETURN long;
END $$;

CREATE OR REPLACE FUNCTION sagdb.without_remarks(words text) RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    rest text COLLATE "C" := translate(words,
        E'[{<\uFF08\uFF3B\uFF5B\uFF1C\uFF5F\uFF62\u00AB\u2039\u27E8\u27E6\u2329'
         '\u3008\u300A\u300C\u300E\u3010\u3014\u3016\u3018\u301A'
         ']}>\uFF09\uFF3D\uFF5D\uFF1E\uFF60\uFF63\u00BB\u203A\u27E9\u27E7\u232A'
         '\u3009\u300B\u300D\u300F\u3011\u3015\u3017\u3019\u301B',
        repeat('(', 23) || repeat(')', 23));
BEGIN
    WHILE rest ~ '[(][^()]*[)]' LOOP
        rest := regexp_replace(rest, '[(][^()]*[)]', ' ', 'g');
    END LOOP;
    RETURN split_part(rest, '(', 1);
END $$;

CREATE OR REPLACE FUNCTION sagdb.placeholder_words() RETURNS text[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN E'{
    anon, anonymous, anonymized, anonymised, confidential, deceased, declined, default, deleted,
    dummy, empty, invalid, missing, na, nil, nk, nn, none, "null", other, pending, placeholder,
    private, redacted, refused, removed, restricted, tba, tbc, tbd, temp, temporary, test, testing,
    undefined, undisclosed, unidentified, unavailable, unk, unkn, unknow, unknown, unkown, uknown,
    unlisted, unnamed, unobtainable, unrecorded, unspecified, unstated, various, void, withheld,
    fnu, lnu, nln, nmn, lastname, surname, familyname, johndoe, janedoe, babyboy, babygirl, newborn,
    testpatient, anonym, anonyme, anonimo, desconocido, desconocida, desconhecido, desconhecida,
    ignorado, ignoto, inconnu, inconnue, sconosciuto, sconosciuta, unbekannt, onbekend, okand,
    ukendt, ukjent, tuntematon, nieznany, nieznana, neznamy, neznama, ismeretlen, necunoscut,
    bilinmiyor, keineangabe, ohneangabe, nichtbekannt, nonrenseigne, nonconnu, sansnom, sinnombre,
    sinapellido, sindatos, noconsta, naoinformado, brakdanych, ninguno,
    \u043D\u0435\u0438\u0437\u0432\u0435\u0441\u0442\u043D\u043E,
    \u043D\u0435\u0438\u0437\u0432\u0435\u0441\u0442\u0435\u043D,
    \u043D\u0435\u0438\u0437\u0432\u0435\u0441\u0442\u043D\u0430,
    \u043D\u0435\u0438\u0437\u0432\u0435\u0441\u0442\u043D\u044B\u0438,
    \u043D\u0435\u0432\u0456\u0434\u043E\u043C\u043E, \u043D\u0435\u0442,
    \u043D\u0435\u0442\u0434\u0430\u043D\u043D\u044B\u0445,
    \u043D\u0435\u0443\u043A\u0430\u0437\u0430\u043D\u043E,
    \u043D\u0435\u0443\u043A\u0430\u0437\u0430\u043D, \u0431\u043E\u043C\u0436,
    \u03B1\u03B3\u03BD\u03C9\u03C3\u03C4\u03BF, \u03B1\u03B3\u03BD\u03C9\u03C3\u03C4\u03BF\u03C3,
    \u03B1\u03B3\u03BD\u03C9\u03C3\u03C4\u03B7, \u4E0D\u660E, \u4E0D\u8BE6, \u4E0D\u8A73,
    \u672A\u77E5, \u1106\u1175\u1109\u1161\u11BC, \u0645\u062C\u0647\u0648\u0644,
    \u063A\u064A\u0631\u0645\u0639\u0631\u0648\u0641, \u05DC\u05D0\u05D9\u05D3\u05D5\u05E2,
    \u0905\u091C\u094D\u091E\u093E\u0924}'::text[];

CREATE OR REPLACE FUNCTION sagdb.is_placeholder(folded text, more text[]) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    known CONSTANT text[] COLLATE "C" := sagdb.placeholder_words() || more;
    filler CONSTANT text[] COLLATE "C" := '{
    a, abode, address, adult, answer, applicable, ask, asked, assigned, at, available, baby, be,
    boy, child, collected, confirmed, current, currently, data, determined, did, disclosed, do,
    does, entered, family, female, file, fixed, found, girl, give, given, has, home, infant, info,
    information, is, known, last, later, listed, male, man, n, name, no, not, notes, obtain,
    obtained, of, on, patient, permanent, person, prefer, provide, provided, pt, record, recorded,
    refuse, reported, required, residence, say, see, set, specified, state, stated, supplied, the,
    time, this, to, trauma, unable, update, use, value, woman, yet}';
    numberless CONSTANT text COLLATE "C" := btrim(regexp_replace(folded COLLATE "C", '[0-9 ]+', ' ', 'g'));
    words CONSTANT text[] COLLATE "C" := string_to_array(numberless, ' ');
    joined CONSTANT text COLLATE "C" := replace(numberless, ' ', '');
BEGIN
    RETURN joined = ANY (known)
        OR replace(folded COLLATE "C", ' ', '') ~ '^(?:|x+|zz+|0+|9{3,})$'
        OR joined ~ ('^(?:x{3,}|z{3,}|z*(?:test|unknown)(?:patient)?'
            '|not?(?:yet)?(?:known|given|recorded|stated|listed|provided|specified|available|applicable|disclosed'
            '|fixed|permanent|last|name|surname|address|abode|data)+)$')
        OR cardinality(words) > 1 AND words <@ (known || filler);
END $$;
