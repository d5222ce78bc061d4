"""Where the tests find the example data and R's results on them."""

import json
from pathlib import Path

ROOT = Path(__file__).parent.parent
DATA = ROOT / "data"
REFERENCE = ROOT / "tests" / "reference"


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())
