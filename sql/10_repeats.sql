-- Which accesses raise no new alert: those that an alert of the same cycle covers, and those in a quiet window.

-- When the actor got the record under an alert; NULL if they have not. FILTER keeps the planner from finding the minimum
-- by walking all responses in the order of time, as it would on a table that is not analyzed.
CREATE FUNCTION sagdb.got_through(alert sagdb.alert) RETURNS timestamptz LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN alert.outcome = 'allow' THEN alert.raised_at ELSE least(
        (SELECT min(logged_at) FILTER (WHERE proceed) FROM sagdb.response WHERE ticket = alert.ticket),
        (SELECT at FROM sagdb.ledger WHERE ticket = alert.ticket AND kind = 'through')) END;
END $$;

-- A rule's condition without its layout: the white space outside quotes.
CREATE FUNCTION sagdb.bare_condition(condition text) RETURNS text LANGUAGE sql STABLE
RETURN regexp_replace(condition, E'(''[^'']*''|"[^"]*")|\\s+', E'\\1', 'g');

-- Whether some rules include others, each named as in its own configuration. Rules are compared by their conditions,
-- because a name can change, or be given to another condition.
CREATE FUNCTION sagdb.includes_rules(version integer, rules text[], other_version integer, others text[]) RETURNS boolean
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

-- Whether an alert covers a later access of another type, so that the access raises no new one. It does unless the
-- later type is graver: its loss is greater, or the loss is equal and it brings a new rule, or it always warns and the
-- alert's type does not.
CREATE FUNCTION sagdb.covers(alert sagdb.alert, later_type text, later_version integer) RETURNS boolean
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

-- The decided alert that already answers a request, if any. A denial answers every later request of that pair in the
-- cycle, whatever its type.
CREATE FUNCTION sagdb.alert_met(in_cycle integer, hit sagdb.screening) RETURNS uuid LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT a.ticket FROM sagdb.alert a
        WHERE a.cycle_id = in_cycle AND a.actor = hit.actor AND a.subject = hit.subject
          AND (a.type = hit.type OR a.outcome = 'deny' OR sagdb.covers(a, hit.type, hit.version))
        ORDER BY a.type = hit.type DESC, a.step DESC LIMIT 1);
END $$;

-- Whether `quiet` or `cleared` keeps these rules from alerting. Each window needs an alert of an earlier cycle that
-- matched all of the rules: `quiet` runs from when the actor got through, and `cleared` from the verdict `appropriate`.
-- A warning that the actor quit starts no quiet window. After a verdict of `violation` on the pair, neither applies for
-- the length of the longer window.
CREATE FUNCTION sagdb.is_quiet(in_cycle integer, who text, whom text, matched text[], moment timestamptz,
                               matched_version integer)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    quiet interval;
    cleared interval;
BEGIN
    SELECT f.quiet, f.cleared INTO quiet, cleared FROM sagdb.config f
    WHERE f.version = coalesce((SELECT config_version FROM sagdb.cycle WHERE cycle_id = in_cycle),
                               (SELECT version FROM sagdb.latest_config));
    IF quiet IS NULL AND cleared IS NULL THEN
        RETURN false;
    END IF;
    RETURN (
        WITH past AS MATERIALIZED (
            SELECT a.cycle_id, a.config_version, a.rules, sagdb.got_through(a) AS through_at, v.verdict, v.logged_at AS judged_at
            FROM sagdb.alert a LEFT JOIN LATERAL (SELECT * FROM sagdb.latest_verdict WHERE ticket = a.ticket LIMIT 1) v ON true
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

-- The same, for rules of the configuration in force.
CREATE FUNCTION sagdb.is_quiet(in_cycle integer, who text, whom text, matched text[], moment timestamptz)
RETURNS boolean LANGUAGE sql STABLE
RETURN sagdb.is_quiet(in_cycle, who, whom, matched, moment, sagdb.applied_version());

CREATE FUNCTION sagdb.has_windows() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM sagdb.config WHERE quiet IS NOT NULL OR cleared IS NOT NULL);
END $$;

-- Whether the worker will raise nothing for a queued access that has already happened.
CREATE FUNCTION sagdb.raises_nothing(in_cycle integer, entry sagdb.queue) RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN entry.kind = 'seen' AND (
        EXISTS (SELECT FROM sagdb.alert a
                WHERE a.cycle_id = in_cycle AND a.actor = entry.actor AND a.subject = entry.subject
                  AND sagdb.covers(a, entry.type, entry.config_version) AND sagdb.got_through(a) IS NOT NULL)
        OR sagdb.is_quiet(in_cycle, entry.actor, entry.subject, entry.rules, entry.at, entry.config_version));
END $$;

-- For imported history: of a pair's alerts in order of time, those that a quiet window would have let through.
CREATE FUNCTION sagdb.spaced(moments timestamptz[], quiet interval) RETURNS SETOF timestamptz LANGUAGE plpgsql STABLE AS $$
DECLARE
    moment timestamptz;
    open_from timestamptz := '-infinity';
BEGIN
    FOREACH moment IN ARRAY moments LOOP
        CONTINUE WHEN moment < open_from;
        open_from := moment + quiet;
        RETURN NEXT moment;
    END LOOP;
END $$;
