"""Commands that are printed for the user to paste."""

import os
import re
import shlex


def command_line(*words: str) -> str:
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:/-]+", word) else '"' + word.replace('"', '""') + '"' for word in words)
