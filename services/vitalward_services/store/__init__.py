"""PostgreSQL, the only truth: its tables, and the queries that more than one service needs."""
