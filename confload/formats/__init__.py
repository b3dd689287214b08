"""From bytes to plain tables, one module per file format."""
