"""Print the lowest version of each dependency that pyproject.toml allows, as constraints for pip."""

import tomllib
from pathlib import Path


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name not in ("test", "docs", "dev")]
    for requirement in [*project["dependencies"], *[each for own in extras for each in own]]:
        name, lowest = requirement.split(">=")
        print(f"{name.partition('[')[0]}=={lowest}")


if __name__ == "__main__":
    main()
