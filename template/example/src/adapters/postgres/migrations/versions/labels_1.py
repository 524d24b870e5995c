"""Create the labels table."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "labels_1"
down_revision = None
branch_labels = ["labels"]
depends_on = "notes_1"


def upgrade() -> None:
    note = sa.ForeignKey("notes.id", ondelete="CASCADE")
    op.create_table(
        "labels",
        sa.Column("note_id", sa.Text, note, primary_key=True),
        sa.Column("pairs", JSONB, nullable=False),
    )
    op.create_index("ix_labels_pairs", "labels", ["pairs"], postgresql_using="gin")


def downgrade() -> None:
    op.drop_table("labels")
