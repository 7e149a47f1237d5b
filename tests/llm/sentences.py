"""Draws sentences from a grammar's text, as a model with no judgement would."""

import json
import re

_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|\[[^]]*\](?:\{\d+,\d+\})?|\w+|\|')


def draw(grammar, generator, rule="root"):
    choices = [[]]
    for token in _TOKEN.findall(re.search(f"^{rule} ::= (.*)$", grammar, re.MULTILINE)[1]):
        choices.append([]) if token == "|" else choices[-1].append(token)
    return "".join(_expand(grammar, generator, token) for token in generator.choice(choices))


def _expand(grammar, generator, token):
    if token.startswith('"'):
        return json.loads(token)
    if token.startswith("["):
        letters = re.findall(token.partition("{")[0], "".join(map(chr, range(128))))
        return "".join(generator.choices(letters, k=5 if "{" in token else 1))
    return draw(grammar, generator, token)
