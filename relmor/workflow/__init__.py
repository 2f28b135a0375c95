"""What the Snakefile calls: the configuration, the plan of a run, its jobs and their checks."""

import sys

# jsonschema imports this if it can, which takes a second. No schema of ours or Jupyter's needs it.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
