"""Two habits of this package's docstrings, in the form that Griffe reads."""

import re
from typing import Any

import griffe


class SharedEntries(griffe.Extension):
    """An entry such as `k2, k4: ...` is for several names, and an `Example` is a doctest."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        # A plain space would end the name, and what follows it would be read as a type.
        text = re.sub(
            r"(?m)^    [\w*]+(, [\w*]+)+:",
            lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}"),
            obj.docstring.value,
        )
        obj.docstring.value = text.replace("\nExample:\n", "\nExamples:\n")
