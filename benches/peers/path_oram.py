"""Times PyORAM's Path ORAM in the current directory, and prints MB/s as JSON.

Setting it up takes one access a block, so it gets an eighth of the reference
volume and an eighth of the memory. Its paths on disk are then as long as they
would be at full size. Like the filesystems, it starts each workload with a cold
page cache, and its writes end with an fsync.
"""

import json
import os
import time

from pyoram.oblivious_storage.tree.path_oram import PathORAM

BLOCK = 16 << 10
BLOCKS = (256 << 20) // BLOCK
CACHED_LEVELS = 8  # 255 buckets of 4 blocks: 16 MiB
ACCESSES = 4096
STORE = "path-oram"


def content(block: int) -> bytes:
    return block.to_bytes(8, "little") * (BLOCK // 8)


def rate_since(start: float) -> float:
    return ACCESSES * BLOCK / (time.monotonic() - start) / 1e6


def sync(forget: bool) -> None:
    with open(STORE, "rb") as store:
        os.fsync(store)
        if forget:
            os.posix_fadvise(store.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def main() -> None:
    with PathORAM.setup(
        STORE,
        BLOCK,
        BLOCKS,
        cached_levels=CACHED_LEVELS,
        storage_type="file",
        aes_mode="gcm",
    ) as oram:
        sync(forget=True)
        start = time.monotonic()
        for block in range(ACCESSES):
            oram.write_block(block, content(block))
        sync(forget=False)
        write = rate_since(start)
        sync(forget=True)
        start = time.monotonic()
        for block in range(ACCESSES):
            if bytes(oram.read_block(block)) != content(block):
                raise SystemExit("PyORAM returned wrong bytes")
        read = rate_since(start)
    os.remove(STORE)
    print(json.dumps({"write": write, "read": read}))


if __name__ == "__main__":
    main()
