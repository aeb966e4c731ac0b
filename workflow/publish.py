"""Copy SOURCE to TARGET, such that the target is either whole or absent.

This script imports nothing of mtpt, so that it starts at once.
"""

import sys
from pathlib import Path

source, target = map(Path, sys.argv[1:])
partial = target.with_name(f".{target.name}.part")
partial.write_bytes(source.read_bytes())
partial.replace(target)
