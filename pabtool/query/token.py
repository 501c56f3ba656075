"""The service's token. It never goes on a command line, where other users could read it."""

import os
import re
from pathlib import Path

from pabtool.errors import PabError
from pabtool.textio import read_text

TOKEN_VARIABLE = "PABTOOL_TOKEN"


def load_token(file: Path | None = None) -> str | None:
    """The token in `file`, else the one in the environment, else None."""
    if file is not None:
        return check_token(read_text(file, limit=4096), str(file))
    text = os.environ.get(TOKEN_VARIABLE)
    return check_token(text, TOKEN_VARIABLE) if text else None


def check_token(text: str, origin: str) -> str:
    token = text.strip()
    if not re.fullmatch(r"[!-~]{1,1000}", token):
        raise PabError(
            f"{origin}: a token is one word of up to 1000 ASCII characters; "
            "make one with `openssl rand -hex 16`"
        )
    return token
