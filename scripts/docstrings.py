"""Lets the manual show the docstrings' equations, examples and shared arguments as they are meant."""

import re

import griffe


class PlainText(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring is None:
            return
        text = re.sub(r"(?m)^>>> .*(\n.+)*", lambda x: f"```pycon\n{x[0]}\n```", obj.docstring.value)
        # An indented block is an equation, unless a section's heading such as "Args:" opens it.
        text = re.sub(r"(?m)^(?![A-Z][a-z]+:$)(\S.*\n)\n?((?:    .*\n?)+)", r"\1\n\2\n", text)
        obj.docstring.value = re.sub(r"(?m)^    (\w+(?:, \w+)+):", lambda x: x[0].replace(", ", "/"), text)
