CREATE INDEX verdict_violation ON sagdb.verdict (ticket) WHERE verdict = 'violation';
