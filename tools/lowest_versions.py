"""Print the lowest version of each dependency that pyproject.toml allows, as constraints for pip."""

import itertools
import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [extra for name, extra in project["optional-dependencies"].items() if name not in ("test", "docs", "dev")]
    for requirement in itertools.chain(project["dependencies"], *extras):
        name, lowest = requirement.split(">=")
        print(f"{name.partition('[')[0]}=={lowest}")


if __name__ == "__main__":
    main()
