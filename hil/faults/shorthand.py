"""A fault in one word, as `--fault` takes it: DEVICE:KIND[@AT[+DURATION]][,KEY=VALUE...]."""

import re
import tomllib
from typing import Any

from hil.errors import InputError

_NUMBER = r"\d+\.?\d*|\.\d+"
_FORM = re.compile(
    rf"(?P<device>[^:]+):(?P<kind>[^@+,]+)(@(?P<at>{_NUMBER})(\+(?P<duration>{_NUMBER}))?)?(,(?P<keys>.+))?"
)
_BARE_WORD = re.compile(r"(?<=[=\[,])\s*(?!true\b|false\b)([A-Za-z][\w-]*)\s*(?=[,\]]|$)")


def fault_table(shorthand: str) -> dict[str, Any]:
    found = _FORM.fullmatch(shorthand.strip())
    advice = "write DEVICE:KIND@AT+DURATION,KEY=VALUE, such as gps:no-fix@100+20 or imu:drop,probability=0.1"
    if not found:
        raise InputError(f"--fault {shorthand}: {advice}")
    quoted = _BARE_WORD.sub(r'"\1"', found["keys"] or "")
    try:
        keys = tomllib.loads(f"keys = {{{quoted}}}")["keys"]
    except tomllib.TOMLDecodeError:
        raise InputError(f'--fault {shorthand}: cannot read "{found["keys"]}"; {advice}') from None
    times = {key: float(found[key]) for key in ("at", "duration") if found[key]}
    return {"kind": found["kind"], "device": found["device"], **times, **keys}
