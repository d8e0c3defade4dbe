"""The shape of the source. `make lint` checks its imports, by the contracts in pyproject.toml."""

from collections import Counter
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src/dyndemand"
MOST_MODULES = 16


def test_no_folder_has_too_many_modules():
    modules = Counter(str(path.parent.relative_to(SOURCE)) for path in SOURCE.rglob("*.py"))
    assert modules
    assert {folder: count for folder, count in modules.items() if count > MOST_MODULES} == {}
