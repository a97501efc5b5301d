"""Run the benchmarks and write their tables into the manual: `python -m benchmarks [NAME ...]`.

Each runs in its own process, on whatever device JAX has. Its output replaces the text between
`<!-- NAME -->` and the next `<!-- end -->` in docs/performance.md. The table `device` needs a GPU,
so it is run only if it is named.
"""

import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def main() -> None:
    known = [
        name for name in re.findall(r"<!-- (\w+) -->", PAGE.read_text("utf-8")) if name != "end"
    ]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no benchmark {unknown.pop()}. Choose from {', '.join(known)}.")
    for name in sys.argv[1:] or [one for one in known if one != "device"]:
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        table = subprocess.check_output(command, text=True, cwd=PAGE.parents[1]).strip()
        print(table, flush=True)
        before, opening, rest = PAGE.read_text("utf-8").partition(f"<!-- {name} -->")
        after = rest[rest.index("<!-- end -->") :]
        PAGE.write_text(f"{before}{opening}\n\n{table}\n\n{after}", "utf-8")


if __name__ == "__main__":
    main()
