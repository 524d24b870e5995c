"""The command line: serve the API, or issue a token for it."""

import argparse
import logging

import uvicorn

from .adapters.http import token_for
from .container import Container, Settings
from .core.errors import AppError


def main() -> None:
    parser = argparse.ArgumentParser(prog=__package__, description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    serve = commands.add_parser("serve", help="run the HTTP API")
    serve.add_argument("--host", default="127.0.0.1")
    serve.add_argument("--port", type=int, default=8000)
    commands.add_parser("token", help="print an account's bearer token").add_argument("account")
    arguments = parser.parse_args()

    logging.basicConfig(level=logging.INFO)
    settings = Settings.from_environment()
    try:
        if arguments.command == "token":
            print(token_for(arguments.account, settings.required("api_secret")))
        else:
            with Container(settings) as container:
                uvicorn.run(container.app, host=arguments.host, port=arguments.port)
    except AppError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
