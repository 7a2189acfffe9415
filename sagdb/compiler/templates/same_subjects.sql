{# The body of sagdb.same_subjects: the keys of all the records that merges have made one with $1.

   The survivor comes first: the record that was merged into no other or, in a cycle of merges, the least key. A link
   counts only if both of its records exist, so a placeholder such as 0 joins nobody. #}
{% set key, merged = party.key, party.merged_into %}
{% if merged %}
DECLARE
    _same text[];
BEGIN
    _same := ARRAY(
        WITH RECURSIVE same (member) AS (
            SELECT party.{{ key }} FROM {{ party.table }} party WHERE party.{{ key }} = {{ key.typed("$1") }}
            UNION
            SELECT linked.* FROM same, LATERAL (
                SELECT later.{{ key }} FROM {{ party.table }} party JOIN {{ party.table }} later ON later.{{ key }} = party.{{ merged }}
                WHERE party.{{ key }} = same.member
                UNION ALL
                SELECT party.{{ key }} FROM {{ party.table }} party WHERE party.{{ merged }} = same.member) linked)
        SELECT {{ key.canonical("member::text") }} FROM (SELECT member FROM same LIMIT {{ most + 1 }}) found
        ORDER BY EXISTS (SELECT FROM {{ party.table }} party JOIN {{ party.table }} later ON later.{{ key }} = party.{{ merged }}
                         WHERE party.{{ key }} = member AND later.{{ key }} <> member), member);
    IF cardinality(_same) > {{ most }} THEN
        RAISE EXCEPTION 'subjects.merged_into makes over {{ most }} records one subject' USING ERRCODE = 'data_exception',
            HINT = 'Use a view in which it is NULL for a record that was not merged.';
    END IF;
    RETURN CASE WHEN _same = '{}' THEN ARRAY[{{ key.canonical("$1") }}] ELSE _same END;
END
{% else %}
BEGIN
    RETURN ARRAY[{{ key.canonical("$1") }}];
END
{% endif %}
