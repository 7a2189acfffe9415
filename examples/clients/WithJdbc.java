// Open a protected chart with JDBC, as an `app` role.
//
// Usage: java -cp postgresql.jar WithJdbc.java 'jdbc:postgresql://HOST/DATABASE?user=ROLE' STAFF_ID PATIENT_ID [REASON]

import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;

public class WithJdbc {
    static String openChart(Connection conn, int staffId, long patientId, String reason) throws SQLException {
        // sagdb.ask commits, so auto-commit must be on. It takes prepareStatement, not prepareCall.
        ResultSet decision = firstRow(conn, "CALL sagdb.ask(?, ?)", staffId, patientId);
        if (decision.getString("outcome").equals("warn")) {
            System.out.println(decision.getString("message"));
            Object ticket = decision.getObject("ticket");
            decision = firstRow(conn, "SELECT * FROM sagdb.respond(?, ?, ?)", ticket, reason != null, reason);
        }
        if (!decision.getString("outcome").equals("allow")) {
            return "The chart stays closed.";
        }
        conn.setAutoCommit(false);
        firstRow(conn, "SELECT sagdb.act_as(?)", staffId);
        String summary = firstRow(conn, "SELECT summary FROM chart WHERE patient_id = ?", patientId).getString(1);
        conn.commit();
        return summary;
    }

    // The statement is closed with its connection.
    static ResultSet firstRow(Connection conn, String query, Object... values) throws SQLException {
        PreparedStatement statement = conn.prepareStatement(query);
        for (int place = 0; place < values.length; place++) {
            statement.setObject(place + 1, values[place]);
        }
        ResultSet rows = statement.executeQuery();
        rows.next();
        return rows;
    }

    public static void main(String[] args) throws SQLException {
        try (Connection conn = DriverManager.getConnection(args[0])) {
            String reason = args.length > 3 ? args[3] : null;
            System.out.println(openChart(conn, Integer.parseInt(args[1]), Long.parseLong(args[2]), reason));
        }
    }
}
