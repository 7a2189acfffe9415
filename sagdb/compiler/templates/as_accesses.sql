{# A watch's rows, as an array of accesses. #}
ARRAY(SELECT ROW({{ rows.actor }}::text, {{ rows.subject }}::text, {{ rows.at }}, {{ rows.action }}, 'watch',
                 {{ rows.context }})::sagdb.attempt
      FROM {{ rows.origin }})
