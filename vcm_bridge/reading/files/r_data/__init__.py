"""RDS and RData files, read without R: from bytes to objects, to columns, to a table."""
