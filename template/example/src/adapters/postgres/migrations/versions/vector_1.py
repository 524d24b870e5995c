"""Create the vectors table. The server needs the pgvector extension."""

from alembic import op

revision = "vector_1"
down_revision = None
branch_labels = ["vector"]


def upgrade() -> None:
    op.execute("CREATE EXTENSION IF NOT EXISTS vector")
    op.execute("""
        CREATE TABLE vectors (
            key text COLLATE "C" PRIMARY KEY,
            embedding vector NOT NULL,
            labels jsonb NOT NULL
        )
    """)


def downgrade() -> None:
    op.drop_table("vectors")
