"""Seeded damage to a file's bytes, for the property tests of parsers."""


def mutated(content, draw):
    pieces = [
        b"",
        b"\n",
        b"\t",
        b'"',
        b"[",
        b"(",
        b"/",
        b",",
        b"-",
        b"=",
        b"<",
        b"0",
        b"9" * 30,
        b"e99",
        b"\xff",
    ]
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(content) + 1)
        source = draw.randrange(len(content) + 1)
        piece = draw.choice([*pieces, draw.randbytes(1), content[source : source + 30]])
        removed = len(piece) if content.startswith(b"SQLite") else draw.choice([0, 1, 1, 5, 40])
        content = content[:at] + piece + content[at + removed :]
    return content[: draw.randrange(len(content))] if draw.random() < 0.2 else content
