"""A port's name, as a module and as a class."""

import keyword
import re
from typing import NamedTuple

from ..errors import Refusal

EXAMPLES = "such as payment_gateway, payment-gateway or PaymentGateway"
RESERVED = {
    "Protocol": "Python",
    "NotImplementedError": "Python",
    "conftest": "pytest",
    "test": "pytest",
}


class Name(NamedTuple):
    module: str
    title: str

    def means(self, title: str) -> bool:
        """`llm` means LLM, and `http_client` HTTPClient."""
        return title.lower() == self.title.lower()


def parse(given: str) -> Name:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([_-][A-Za-z0-9]+)*", given):
        form = "use ASCII letters and digits, and begin with a letter"
        raise Refusal(f"{given!r} can't name a port: {form}, {EXAMPLES}")
    words = re.split("[_-]", given.lower() if given.isupper() and not given.isalnum() else given)
    name = Name(snake(given), "".join(word[0].upper() + word[1:] for word in words))
    for spelling in name:
        if keyword.iskeyword(spelling) or spelling in RESERVED:
            owner = RESERVED.get(spelling, "Python")
            remedy = f"choose another name, such as {name.module}_service"
            raise Refusal(f"{owner} has its own meaning for `{spelling}`; {remedy}")
    return name


def snake(text: str) -> str:
    words = re.findall(r"[A-Z]+[0-9]*(?![a-z])|[A-Z]?[a-z0-9]+", text)
    return "_".join(words).lower()


def ends_in(title: str, port: str) -> bool:
    return f"_{snake(title)}".endswith(f"_{snake(port)}")


def mentions(title: str, port: str) -> bool:
    """By whole words: ValkeyCache mentions Cache, and Cached does not."""
    return f"_{snake(port)}_" in f"_{snake(title)}_"
