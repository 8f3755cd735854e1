"""Users, teams, sessions and the audit log."""
