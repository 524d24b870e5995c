"""Create the links table."""

from alembic import op

revision = "graph_1"
down_revision = None
branch_labels = ["graph"]


def upgrade() -> None:
    op.execute("""
        CREATE TABLE links (
            source text COLLATE "C",
            target text COLLATE "C",
            PRIMARY KEY (source, target)
        )
    """)


def downgrade() -> None:
    op.drop_table("links")
