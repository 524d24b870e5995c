"""Connections and migrations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import Engine, MetaData, create_engine, make_url
from sqlalchemy.orm import Session, sessionmaker

Sessions = Callable[[], Session]
metadata = MetaData()


def engine_for(url: str) -> Engine:
    return create_engine(make_url(url).set(drivername="postgresql+psycopg"), pool_pre_ping=True)


@contextmanager
def connect(url: str) -> Iterator[Sessions]:
    engine = engine_for(url)
    try:
        yield sessionmaker(engine)
    finally:
        engine.dispose()


def alembic_config(url: str) -> Config:
    config = Config(attributes={"url": url})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    return config


def migrate(url: str) -> None:
    """Bring a database up to date. The tests' databases are made this way too."""
    command.upgrade(alembic_config(url), "heads")
