"""Run the benchmarks, each in a process of its own, and rewrite their tables in the manual.

`python -m benchmarks` runs all, and `python -m benchmarks forces sweep` only those.
"""

import re
import subprocess
import sys
from pathlib import Path

PAGES = sorted((Path(__file__).parents[1] / "docs").glob("*.md"))
HEAD = "| Case | jaxform | Peer | Times faster | Target | Compiling |\n|---|---|---|---|---|---|\n"


def rewrite(name):
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    rows = "".join(line for line in printed.splitlines(True) if line.startswith("|"))
    table = rows if "\n|---" in rows else HEAD + rows  # Some have columns of their own.
    print(table, flush=True)
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text = place.sub(lambda _: f"\n{table}\n", known[name].read_text(encoding="utf-8"), count=1)
    known[name].write_text(text, encoding="utf-8")


known = {
    name: page
    for page in PAGES
    for name in re.findall(r"<!-- (?!end)(\w+) -->", page.read_text(encoding="utf-8"))
}
if unknown := set(sys.argv[1:]) - set(known):
    sys.exit(f"There is no benchmark {unknown.pop()}. Use: {', '.join(known)}.")
for name in sys.argv[1:] or known:
    rewrite(name)
