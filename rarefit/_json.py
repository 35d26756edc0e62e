"""Strict JSON that keeps infinities, which it writes as {"float": "inf"}."""

import json
import math
from typing import Any


def dumps(record: Any, *, canonical: bool = False) -> str:
    separators = (",", ":") if canonical else None
    return json.dumps(_encoded(record), allow_nan=False, sort_keys=canonical, separators=separators)


def loads(text: str | bytes) -> Any:
    return json.loads(
        text.removeprefix("\ufeff") if isinstance(text, str) else text, object_hook=_decoded
    )


def _encoded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    return value


def _decoded(record: dict[str, Any]) -> Any:
    return float(record["float"]) if record.keys() == {"float"} else record
