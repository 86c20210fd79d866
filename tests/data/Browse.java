import java.sql.*;

/** Browses a schema as a BI tool does, and prints what it finds. */
public class Browse {
    static void show(String label, ResultSet rows, String... columns) throws SQLException {
        StringBuilder line = new StringBuilder(label + ":");
        while (rows.next()) for (String column : columns) line.append(" ").append(rows.getString(column));
        System.out.println(line);
    }

    public static void main(String[] arguments) throws Exception {
        try (Connection con = DriverManager.getConnection(arguments[0], "duckstrata", "secret")) {
            DatabaseMetaData meta = con.getMetaData();
            show("catalogs", meta.getCatalogs(), "TABLE_CAT");
            show("schemas", meta.getSchemas(), "TABLE_SCHEM");
            show("tables", meta.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME");
            show("views", meta.getTables(null, "public", "p%", new String[] {"VIEW"}), "TABLE_NAME");
            show("columns", meta.getColumns(null, "public", "t", "%"), "COLUMN_NAME", "TYPE_NAME", "COLUMN_SIZE", "REMARKS");
            show("primary", meta.getPrimaryKeys(null, "public", "t"), "COLUMN_NAME");
            show("foreign", meta.getImportedKeys(null, "public", "t"), "FKCOLUMN_NAME");
            show("indexes", meta.getIndexInfo(null, "public", "t", false, true), "INDEX_NAME");
            show("functions", meta.getFunctions(null, "public", "%"), "FUNCTION_NAME");
            show("procedures", meta.getProcedures(null, "public", "%"), "PROCEDURE_NAME");
            System.out.println("types: " + meta.getTypeInfo().next() + " " + meta.getSQLKeywords().contains("qualify"));
            con.setReadOnly(true);
            con.setTransactionIsolation(Connection.TRANSACTION_READ_UNCOMMITTED);
            con.setAutoCommit(false);
            PreparedStatement query = con.prepareStatement("SELECT gini(y), sum(amount), ?::DATE AS d FROM t WHERE y > ?");
            System.out.println("described: " + query.getMetaData().getColumnTypeName(1));
            for (int run = 0; run < 8; run++) {  // the driver turns to a named statement and binary results at five
                query.setDate(1, Date.valueOf("2024-02-29"));
                query.setInt(2, 0);
                show("query", query.executeQuery(), "gini", "sum", "d");
            }
            Statement endless = con.createStatement();
            endless.setFetchSize(2);
            ResultSet rows = endless.executeQuery("FROM range(1000000000000)");
            for (int row = 0; row < 5; row++) rows.next();
            System.out.println("fetched: " + rows.getLong(1) + " " + con.isValid(5));
            con.commit();
        }
    }
}
