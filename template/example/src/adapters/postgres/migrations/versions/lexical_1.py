"""Create the full-text index."""

from alembic import op

revision = "lexical_1"
down_revision = None
branch_labels = ["lexical"]


def upgrade() -> None:
    op.execute('CREATE TABLE texts (key text COLLATE "C" PRIMARY KEY, words tsvector NOT NULL)')
    op.execute("CREATE INDEX ix_texts_words ON texts USING gin (words)")


def downgrade() -> None:
    op.drop_table("texts")
