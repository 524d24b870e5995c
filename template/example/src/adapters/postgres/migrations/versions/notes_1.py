"""Create the notes table."""

import sqlalchemy as sa
from alembic import op

revision = "notes_1"
down_revision = None
branch_labels = ["notes"]


def upgrade() -> None:
    op.create_table(
        "notes",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("title", sa.Text(collation="C"), nullable=False, unique=True),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False, index=True),
        sa.Column("searchable", sa.Text, nullable=False),
    )


def downgrade() -> None:
    op.drop_table("notes")
