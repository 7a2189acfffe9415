// Open a protected chart with node-postgres. PGHOST, PGDATABASE and PGUSER say where, and as which `app` role.
//
// Usage: node with_node_postgres.cjs STAFF_ID PATIENT_ID [REASON]

const { Client } = require("pg");

async function openChart(staffId, patientId, reason) {
  // With a Pool, take one client for all of this: act_as holds for its own transaction only.
  const client = new Client();
  await client.connect();
  try {
    let [decision] = (await client.query("CALL sagdb.ask($1, $2)", [staffId, patientId])).rows;
    if (decision.outcome === "warn") {
      console.log(decision.message);
      const answer = [decision.ticket, reason !== undefined, reason];
      [decision] = (await client.query("SELECT * FROM sagdb.respond($1, $2, $3)", answer)).rows;
    }
    if (decision.outcome !== "allow") return "The chart stays closed.";
    await client.query("BEGIN");
    await client.query("SELECT sagdb.act_as($1)", [staffId]);
    const chart = await client.query("SELECT summary FROM chart WHERE patient_id = $1", [patientId]);
    await client.query("COMMIT");
    return chart.rows[0].summary;
  } finally {
    await client.end();
  }
}

const [staff, patient, reason] = process.argv.slice(2);
openChart(Number(staff), Number(patient), reason).then(console.log);
