-- Fill the queue with the cases that wait already.
SELECT sagdb.requeue();
