CREATE OR REPLACE FUNCTION sagdb.got_through(alert sagdb.alert) RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN alert.outcome = 'allow' THEN alert.raised_at ELSE least(
        (SELECT min(logged_at) FILTER (WHERE proceed) FROM sagdb.response WHERE ticket = alert.ticket),
        (SELECT at FROM sagdb.ledger WHERE ticket = alert.ticket AND kind = 'through')) END;
END $$;

CREATE OR REPLACE FUNCTION sagdb.bare_condition(condition text) RETURNS text LANGUAGE sql STABLE
RETURN regexp_replace(condition, E'(''[^'']*''|"[^"]*")|\\s+', E'\\1', 'g');

CREATE OR REPLACE FUNCTION sagdb.includes_rules(version integer, rules text[], other_version integer, others text[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF version = other_version AND rules @> others THEN
        RETURN true;
    END IF;
    RETURN NOT EXISTS (
        SELECT sagdb.bare_condition(r.condition) FROM sagdb.rule r
        WHERE r.version = other_version AND NOT r.exempts AND r.name = ANY (others)
        EXCEPT
        SELECT sagdb.bare_condition(r.condition) FROM sagdb.rule r
        WHERE r.version = includes_rules.version AND NOT r.exempts AND r.name = ANY (rules));
END $$;

CREATE OR REPLACE FUNCTION sagdb.covers(alert sagdb.alert, later_type text, later_version integer) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM sagdb.alert_type earlier, sagdb.alert_type later
        WHERE (earlier.version, earlier.name) = (alert.config_version, alert.type)
          AND (later.version, later.name) = (later_version, later_type)
          AND (later.warn <> 'always' OR earlier.warn = 'always')
          AND (later.auditor_missed > earlier.auditor_missed
               OR later.auditor_missed = earlier.auditor_missed
                  AND sagdb.includes_rules(earlier.version, earlier.rules, later.version, later.rules)));
END $$;

CREATE OR REPLACE FUNCTION sagdb.is_quiet(in_cycle integer, who text, whom text, matched text[], moment timestamptz,
                               matched_version integer)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    quiet interval;
    cleared interval;
BEGIN
    SELECT f.quiet, f.cleared INTO quiet, cleared FROM sagdb.config f
    WHERE f.version = coalesce((SELECT config_version FROM sagdb.cycle WHERE cycle_id = in_cycle),
                               (SELECT max(version) FROM sagdb.config));
    IF quiet IS NULL AND cleared IS NULL THEN
        RETURN false;
    END IF;
    RETURN (
        WITH past AS MATERIALIZED (
            SELECT a.cycle_id, a.config_version, a.rules, sagdb.got_through(a) AS through_at, v.verdict, v.logged_at AS judged_at
            FROM sagdb.alert a LEFT JOIN LATERAL (
                SELECT * FROM sagdb.verdict v WHERE v.ticket = a.ticket ORDER BY v.verdict_id DESC LIMIT 1) v ON true
            WHERE a.actor = who COLLATE "C" AND a.subject = whom COLLATE "C" AND a.cycle_id < in_cycle
              AND a.ticket NOT IN (SELECT unnest(tickets) FROM sagdb.retraction))
        SELECT EXISTS (
                   SELECT FROM past p
                   WHERE sagdb.includes_rules(p.config_version, p.rules, matched_version, matched)
                     AND (p.through_at > moment - quiet OR EXISTS (
                       SELECT FROM past judged
                       WHERE judged.cycle_id = p.cycle_id AND (p.through_at IS NOT NULL OR p.verdict IS NOT NULL)
                         AND judged.verdict = 'appropriate' AND judged.judged_at > moment - cleared)))
               AND NOT EXISTS (SELECT FROM sagdb.violations v WHERE v.actor = who AND v.subject = whom
                                                                  AND v.judged_at > moment - greatest(quiet, cleared)));
END $$;

CREATE OR REPLACE FUNCTION sagdb.is_quiet(in_cycle integer, who text, whom text, matched text[], moment timestamptz)
RETURNS boolean LANGUAGE sql STABLE
RETURN sagdb.is_quiet(in_cycle, who, whom, matched, moment, sagdb.applied_version());

CREATE OR REPLACE FUNCTION sagdb.raises_nothing(in_cycle integer, entry sagdb.queue) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN entry.kind = 'seen' AND (
        EXISTS (SELECT FROM sagdb.alert a
                WHERE a.cycle_id = in_cycle AND a.actor = entry.actor AND a.subject = entry.subject
                  AND sagdb.covers(a, entry.type, entry.config_version) AND sagdb.got_through(a) IS NOT NULL)
        OR sagdb.is_quiet(in_cycle, entry.actor, entry.subject, entry.rules, entry.at, entry.config_version));
END $$;
