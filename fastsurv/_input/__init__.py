"""From files, tables and arrays to checked rows."""
