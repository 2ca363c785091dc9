"""Copy a folder of reference figures in the form that its compare.py can use: usable_reference.py FROM TO.

No figure is changed. Two faults of the recorded fits are set aside:

- Most lack the key `default_clipping`, which compare.py reads. Its absence means false, the strictest comparison.
- A fit that GJRM left with a large gradient is not an optimum, so a correct fit need not be near it.
  tests/fitting/test_student_returns.py shows that for the one such case.
"""

import json
import shutil
import sys
from pathlib import Path

source, target = map(Path, sys.argv[1:])
for folder in ("data", "reference"):
    shutil.copytree(source / folder, target / folder, copy_function=shutil.copyfile)
    (target / folder).chmod(0o755)
for folder in (target / "reference").glob("*/"):
    folder.chmod(0o755)

usable = []
for line in (source / "reference/fits.jsonl").read_text().splitlines():
    case = json.loads(line)
    case["peer"].setdefault("default_clipping", False)
    if case["peer"]["max_gradient"] > 0.1:
        print(f"Not compared: {case['name']}, which GJRM left with a gradient of {case['peer']['max_gradient']:.2g}")
    else:
        usable.append(json.dumps(case))
(target / "reference/fits.jsonl").write_text("\n".join(usable))
