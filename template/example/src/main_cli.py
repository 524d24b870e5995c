"""The command line: keep and find notes."""

import argparse
import asyncio
from collections.abc import Sequence

from .container import Container, Settings
from .core.errors import AppError
from .core.model import Note
from .core.service import NoteService


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=__package__, description=__doc__)
    parser.add_argument("--author", default="local")
    commands = parser.add_subparsers(dest="command", required=True)
    usage = {"add": "title body", "edit": "id body", "remove": "id", "search": "query", "list": ""}
    for name, arguments in usage.items():
        command = commands.add_parser(name)
        for argument in arguments.split():
            command.add_argument(argument)
    return parser


async def run(notes: NoteService, arguments: argparse.Namespace) -> Sequence[Note]:
    match arguments.command:
        case "add":
            return [await notes.add(arguments.author, arguments.title, arguments.body)]
        case "edit":
            return [await notes.edit(arguments.id, arguments.body)]
        case "remove":
            await notes.remove(arguments.id)
            return []
        case "search":
            return await notes.search(arguments.query)
        case _:
            return await notes.page()


async def main() -> None:
    parser = build_parser()
    arguments = parser.parse_args()
    try:
        async with Container(Settings.from_environment()) as container:
            for note in await run(container.notes, arguments):
                print(note.id, note.title, note.body, sep="\t")
    except AppError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    asyncio.run(main())
