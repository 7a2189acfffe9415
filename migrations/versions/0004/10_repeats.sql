CREATE OR REPLACE FUNCTION sagdb.is_quiet(in_cycle integer, who text, whom text, matched text[], moment timestamptz,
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
