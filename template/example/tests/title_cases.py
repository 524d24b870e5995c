"""How titles are stored. To add a case, add a class."""

from tests.registry import case


@case("title-spaces")
class Spaces:
    written = "  Rye   bread "
    stored = "Rye bread"


@case("title-line-break")
class LineBreak:
    written = "Rye\r\nbread"
    stored = "Rye bread"


@case("title-accents")
class Accents:
    written = stored = "Crème brûlée"
