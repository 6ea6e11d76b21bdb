"""Copy the tables and pictures of a results folder into the manual.

A page marks a table's place as `<!-- table: NAME -->` and `<!-- end -->`, and NAME.md in the folder replaces what
stands between. A picture replaces the one of the same name in docs/.
"""

from __future__ import annotations

import argparse
import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parent.parent


def publish(folder: Path, root: Path = ROOT) -> list[str]:
    """The names of what was replaced."""
    done = []

    def replace(match: re.Match[str]) -> str:
        if not (table := folder / f"{match[1]}.md").is_file():
            return match[0]
        done.append(table.name)
        return f"<!-- table: {match[1]} -->\n{table.read_text().strip()}\n<!-- end -->"

    pages = {page: page.read_text() for page in (root / "README.md", *sorted(root.glob("docs/*.md")))}
    for page, text in pages.items():
        page.write_text(re.sub(r"<!-- table: ([\w-]+) -->\n.*?<!-- end -->", replace, text, flags=re.DOTALL))
    for picture in sorted(folder.glob("*.png")):
        if any(f"{picture.name})" in text for text in pages.values()):
            done.append(Path(shutil.copyfile(picture, root / "docs" / picture.name)).name)
    return done


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.publish", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("benchmark-results"))
    print("replaced:", ", ".join(publish(parser.parse_args().folder)) or "nothing")


if __name__ == "__main__":
    main()
