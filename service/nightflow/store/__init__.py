"""The database's queries, the spool and the embedded database."""
