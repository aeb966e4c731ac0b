"""Copy SOURCE to TARGET, such that the target is either whole or absent, and print its checksum.

This script imports nothing of mtpt, so that it starts at once.
"""

import hashlib
import sys
from pathlib import Path

source, target = map(Path, sys.argv[1:])
content = source.read_bytes()
partial = target.with_name(f".{target.name}.part")
partial.write_bytes(content)
partial.replace(target)
print(hashlib.sha256(content).hexdigest())
