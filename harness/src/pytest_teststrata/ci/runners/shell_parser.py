"""The grammar of sh and bash. The simple commands of PowerShell and cmd are rewritten as sh."""

from __future__ import annotations

import re
from functools import lru_cache

from .shell_syntax import Assignment, Malformed, Node, Redirect, Scanner, Text, Word
from .unknown import unknown

SH = re.compile(r"(?m)(?:^|;)[ \t]*(?:then|esac|done)\b| \\$|<<[-'\" ]*\w+['\"]?(?: |$)")
POWERSHELL = re.compile(
    r"(?m)\$(?i:env):[A-Za-z_]|\$\{env:[A-Za-z_]| `$|^[ \t]*\$\w+ \+?= |^[ \t]*& "
    r"|\$(?i:LASTEXITCODE)|\$PSScriptRoot"
    r"|(?:^|\|)[ \t]*(?:Get|Set|New|Remove|Write|Invoke|Add|Out|Push|Copy|Start)-[A-Z]"
)
CMD = re.compile(
    r"(?m)^[ \t]*(?i:@echo |set \"?\w+=|call \S+\.(?:bat|cmd)\b|if errorlevel)| \^$"
    r"|(?<=[ =\"])%[A-Z_]{3,}%"
)
MAYBE = f"[ {unknown('a condition')} ]"
BLOCKS = re.compile(
    r"""'[^'\n]*'|"[^"\n]*"|\$\{\w+\}|(?P<elif>\}\s*elseif ?\([^\n{]{0,300}\)\s*\{)"""
    r"|(?P<else>\}\s*else\s*\{)|(?P<if>\bif ?\([^\n{]{0,300}\)\s*\{)|(?P<fi>\})"
)
AS_SH = {"if": f"if {MAYBE}; then\n", "elif": f"\nelif {MAYBE}; then\n", "else": "\nelse\n"}
FROM_POWERSHELL = (
    (r"(?s)<#.*?(?:#>|\Z)", ""),
    (r"`\n", " "),
    (r"\\", "/"),
    (r"`(.)", r"\\\1"),
    (r"\$\{env:(\w+)\}", r"$env:\1"),
    (r"(^|[;{])[ \t]*\$env:(\w+)[ \t]*(\+?=)[ \t]*", r"\1export \2\3"),
    (r"\$env:(\w+)", r"${\1}"),
    (r"""(^|[;{])[ \t]*\$(\w+)[ \t]*(\+?=)[ \t]*(?=["'\d$])""", r"\1\2\3"),
    (r"^[ \t]*\$(\w+)[ \t]*\+?=[ \t]*([a-z&].*)", r"\1=$(\2\n)"),
    (r"(^|[;{(])[ \t]*& ", r"\1"),
    (r"\$PSScriptRoot", '$(dirname "$0")'),
    (r"[@$]args\b", "$@"),
    (r"(?<= )@(\w+)", r"$\1"),
    (r"^[ \t]*(?:Set-Location)(?: -Path)?", "cd"),
    (r"^[ \t]*Push-Location(?: -Path)?", "pushd"),
    (r"^[ \t]*Pop-Location", "popd"),
    (r"\b(?:Invoke-Expression|iex) ", "eval "),
    (r"""^[ \t]*(?:Write-(?:Output|Host) |(?="[^"\n]*" *[|>]))""", "echo "),
    (r"\| *(?:Out-File|Add-Content)\b(?: -Append| -Encoding \S+| -\w*Path)* (\S+).*", r">> \1"),
    (r"^[ \t]*Add-Content(?: -Path)? (\S+)(?: -Value)? (.*)", r"echo \2 >> \1"),
)
FROM_CMD = (
    (r"\^\n", " "),
    (r"\\", "/"),
    (r"^[ \t]*@?(?:rem\b|:|echo\b(?!.*>)).*", ""),
    (r"^[ \t]*@?(?:call )?", ""),
    (r"%~dp0", '$(dirname "$0")/'),
    (r"%(\w+)%", r"${\1}"),
    (r"%([*\d])", r"$\1"),
    (r'^set "?(\w+)=([^"\n&]*)"?', r'export \1="\2"'),
    (r"^cd /d ", "cd "),
    (
        r"^if (?:not )?(?:errorlevel \d+|exist \S+|defined \w+|\S+ ?(?:==|neq|equ) ?\S+)",
        MAYBE + " &&",
    ),
)
BLANK = re.compile(r"(?:[ \t]+|\\\n)*(?:#[^\n]*)?")
KEYWORD = re.compile(r"(?:[a-z]+|[{}!]|\[\[|\]\])(?![^\s;&|<>()])")
CLOSERS = {"then", "elif", "else", "fi", "do", "done", "esac", "}"}
ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)(\[[^\]\n]*\])?(\+?)=")
REDIRECT = re.compile(r"(\d?|&)(<<<|<<-?|>>|[<>]&|>\||<>|[<>](?!\())")
FUNCTION = re.compile(r"function[ \t]+([\w:.-]+)(?:[ \t]*\([ \t]*\))?|([\w:.-]+)[ \t]*\([ \t]*\)")
DECLARING = {"export", "local", "declare", "typeset", "readonly"}


@lru_cache(maxsize=256)  # each row of a matrix has the same scripts
def parse(text: str) -> Node:
    """Raises Malformed."""
    return Parser(text).block()


def spelled(word: Word) -> str:
    return "".join(part.text if isinstance(part, Text) else part.spelling for part in word)


class Parser(Scanner):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.documents: list[Redirect] = []  # those whose text begins on the next line

    def block(self, *ends: str) -> Node:
        commands = []
        while True:
            self._lines()
            if self.at >= len(self.text) or self._keyword() in ends:
                break
            if self.sees(*(end for end in ends if end[0] in ");")):
                break
            command = self._chain()
            self.match(BLANK)
            if self.take("&"):
                command = Node("subshell", (command,), text="&")
            elif not self.sees(";;", ";&"):
                self.take(";")
            commands.append(command)
        return Node("block", tuple(commands))

    def _keyword(self) -> str:
        found = KEYWORD.match(self.text, self.at)
        return found[0] if found else ""

    def _accept(self, keyword: str) -> bool:
        self.match(BLANK)
        return self._keyword() == keyword and bool(self.take(keyword))

    def _until(self, keyword: str) -> Node:
        body = self.block(keyword)
        if not self._accept(keyword):
            raise self.malformed()
        return body

    def _lines(self) -> None:
        while self.match(BLANK) and self.take("\n"):
            while self.documents:
                self._document(self.documents.pop(0))

    def _document(self, redirect: Redirect) -> None:
        lines, end = [], spelled(redirect.target)
        while self.at < len(self.text):
            line = self.need(r"([^\n]*)\n?")[1]
            line = line.lstrip("\t") if redirect.operator == "<<-" else line
            if line == end:
                break
            lines.append(f"{line}\n")
        text = "".join(lines)
        literal = any(isinstance(part, Text) and part.quoted for part in redirect.target)
        redirect.target = (Text(text, True),) if literal else Parser(text).word("", True)

    def _chain(self) -> Node:
        links = [self._pipeline()]
        while self.match(BLANK) and (operator := self.take("&&", "||")):
            self._lines()
            links.append(Node("block", (self._pipeline(),), text=operator))
        return Node("chain", tuple(links)) if links[1:] else links[0]

    def _pipeline(self) -> Node:
        if self._accept("!"):
            return Node("negation", (self._pipeline(),))
        self.match(r"time[ \t]+(?:-p[ \t]+)?(?!-)")
        commands = [self._command()]
        while self.match(BLANK) and not self.sees("||") and self.take("|&", "|"):
            self._lines()
            commands.append(self._command())
        return Node("pipeline", tuple(commands)) if commands[1:] else commands[0]

    def _command(self) -> Node:
        self.match(BLANK)
        if self._keyword() in CLOSERS:
            raise self.malformed()
        if function := self.match(FUNCTION):
            self._lines()
            return Node("function", (self._command(),), text=function[1] or function[2])
        redirects: list[Redirect] = []
        command = self._compound() or self._simple(redirects)
        while self._redirect(redirects):
            pass
        return Node("redirected", (command,), redirects=tuple(redirects)) if redirects else command

    def _compound(self) -> Node | None:
        if self.sees("((") and (terms := self.arithmetic()) is not None:
            return Node("arithmetic", words=(terms,))
        if self.take("("):
            return Node("subshell", (self._enclosed(),))
        keyword = self._keyword()
        if keyword not in ("{", "if", "while", "until", "for", "case", "[["):
            return None
        self.take(keyword)
        if keyword in ("while", "until"):
            test = self._until("do")
            test = Node("negation", (test,)) if keyword == "until" else test
            return Node("loop", (test, self._until("done")))
        readers = {"if": self._if, "for": self._for, "case": self._case, "[[": self._test}
        return readers[keyword]() if keyword in readers else self._until("}")

    def _if(self) -> Node:
        test, then = self._until("then"), self.block("elif", "else", "fi")
        if self._accept("elif"):
            return Node("branch", (test, then, self._if()))
        self._accept("else")
        return Node("branch", (test, then, self._until("fi")))

    def _for(self) -> Node:
        self.match(BLANK)
        terms = self.arithmetic() if self.sees("((") else None
        name = self.need(r"\w+")[0] if terms is None else ""
        self._lines()
        words = self._words() if self._accept("in") else (Parser('"$@"').word(),)
        self.take(";")
        self._until("do")
        body = self._until("done")
        if terms is not None:
            return Node("loop", (Node("arithmetic", words=(terms,)), body))
        return Node("each", (body,), words, name)

    def _case(self) -> Node:
        subject, arms = self._word(), []
        self._lines()
        self.need("in")
        self._lines()
        while not self._accept("esac"):
            self.take("(")
            patterns = [self._word()]
            while self.match(BLANK) and self.take("|"):
                patterns.append(self._word())
            self.need(r"\)")
            body = self.block(";;", ";&", "esac")
            arms.append(Node("block", (body,), tuple(patterns), self.take(";;&", ";;", ";&")))
            self._lines()
        return Node("case", tuple(arms), (subject,))

    def _test(self) -> Node:
        words: list[Word] = []
        self._lines()
        while not self._accept("]]"):
            if words and words[-1] == (Text("=~"),):
                words.append(self.word(" \t\n"))
            else:
                sign = self.take("&&", "||", "(", ")", "<", ">")
                words.append((Text(sign),) if sign else self._word())
            self._lines()
        return Node("test", words=tuple(words))

    def _word(self) -> Word:
        self.match(BLANK)
        word = self.word()
        if not word:
            raise self.malformed()
        return word

    def _words(self) -> tuple[Word, ...]:
        words = []
        while self.match(BLANK) and (word := self.word()):
            words.append(word)
        return tuple(words)

    def _simple(self, redirects: list[Redirect]) -> Node:
        words: list[Word] = []
        assignments, declares = [], False
        while True:
            if self._redirect(redirects):
                continue
            if (declares or not words) and (found := self.match(ASSIGNMENT)):
                assignments.append(self._assignment(found))
            elif word := self.word():
                words.append(word)
                declares = spelled(words[0]) in DECLARING
            else:
                break
        if self.sees("(") or not (words or assignments or redirects):
            raise self.malformed()
        kind = "declaration" if declares else "simple"
        return Node(kind, words=tuple(words), assignments=tuple(assignments))

    def _assignment(self, found: re.Match[str]) -> Assignment:
        name, subscript, adds = found.groups("")
        if self.take("("):
            items: list[Word] = []
            self._lines()
            while not self.take(")"):
                items.append(self._word())
                self._lines()
            return Assignment(name, bool(adds), (), tuple(items))
        value = self.word()
        if subscript:  # as in `([key]=value)`, which makes the whole array unknown
            return Assignment(name, False, (), ((Text(f"{subscript}="), *value),))
        return Assignment(name, bool(adds), value)

    def _redirect(self, redirects: list[Redirect]) -> bool:
        self.match(BLANK)
        found = self.match(REDIRECT)
        if found:
            redirects.append(Redirect(found[1], found[2], self._word()))
            if found[2] in ("<<", "<<-"):
                self.documents.append(redirects[-1])
        return bool(found)


def parsed(text: str, source: str) -> tuple[Node, bool]:
    """The commands, and whether they were written for Windows. Raises Malformed."""
    if text.startswith("#!") and "pwsh" not in text.partition("\n")[0]:
        return parse(text), False
    code = "" if SH.search(text) else re.sub(r"'[^']*'", "", text)
    if not (source.lower().endswith(".ps1") or POWERSHELL.search(code)):
        if source.lower().endswith((".bat", ".cmd")) or CMD.search(code):
            return parse(_rewritten(text, FROM_CMD)), True
        try:
            return parse(text), False
        except Malformed:
            if not re.search(r"\bif ?\(", code):
                raise
    return parse(BLOCKS.sub(_block, _rewritten(text, FROM_POWERSHELL))), True


def _rewritten(text: str, rules: tuple[tuple[str, str], ...]) -> str:
    for pattern, replacement in rules:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE | re.MULTILINE)
    return text


def _block(found: re.Match[str]) -> str:
    return AS_SH.get(found.lastgroup, "\nfi\n") if found.lastgroup else found[0]
