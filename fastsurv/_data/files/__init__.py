"""Read tables from files as people save them. See docs/files.md."""
