"""Everything that knows about PostgreSQL."""
