"""Reads and damages the file of an index while its server is stopped.

The layout is that of src/pages/format.h.
"""

import struct

BLOCK = 8192
CONTENTS = 24
STAMP = BLOCK - 32
META_OWNER, JOURNAL_OWNER = 1, 2
BLOCK_MAP_PLACE = 1 << 32
LISTED, NEXT_ID, RECENT = 56, 48, 328
VACUUMED, PAGES, TIER = 8, 24, 40  # in a PfoStreamInfo


def _crc_of_byte(crc):
    for _ in range(8):
        crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc


CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def number(page, offset, code):
    return struct.unpack_from(f"={code}", page, offset)[0]


def spans(page):
    """Where a page keeps data: (start, end) of its payload, or of each journal entry."""
    lower = number(page, 12, "H")
    if number(page, STAMP, "Q") != JOURNAL_OWNER:
        return [(CONTENTS, lower)]
    items = [number(page, offset, "I") for offset in range(CONTENTS, lower, 4)]
    return [(item & 0x7FFF, (item & 0x7FFF) + (item >> 17)) for item in items]


def seal(page):
    """Gives a changed page the right checksum, as a bug or a later release would."""
    crc = 0xFFFFFFFF
    for start, end in [(STAMP, STAMP + 24), *spans(page)]:
        for byte in page[start:end]:
            crc = CRC_TABLE[(crc ^ byte) & 0xFF] ^ crc >> 8
    struct.pack_into("=I", page, BLOCK - 4, crc)


class IndexFile:
    def __init__(self, path):
        self.path = path
        data = path.read_bytes()
        self.pages = [bytearray(data[at : at + BLOCK]) for at in range(0, len(data), BLOCK)]

    def save(self):
        self.path.write_bytes(b"".join(self.pages))

    def snapshots(self):
        """Each snapshot's PfoStreamInfo by id: the list's stream, and the metapage's changes."""
        meta = self.pages[0][CONTENTS:]
        stream = number(meta, 160, "Q")
        chain = [page for page in self.pages if number(page, STAMP, "Q") == stream != 0]
        chain.sort(key=lambda page: number(page, STAMP + 8, "Q"))
        listed = b"".join(page[slice(*spans(page)[0])] for page in chain)[16:]
        listed += meta[RECENT : RECENT + LISTED * number(meta, 44, "I")]
        each = (listed[at : at + LISTED] for at in range(0, len(listed), LISTED))
        latest = {number(entry, 0, "Q"): entry for entry in each}
        return {key: entry for key, entry in latest.items() if number(entry, 16, "I") > 0}

    def blocks(self):
        """The blocks in use, by the kind of their page, in the order of their places."""
        meta = self.pages[0][CONTENTS:]
        head, tail, centre, stream = (number(meta, at, "Q") for at in (56, 80, 104, 160))
        snapshots = self.snapshots()
        stamps = [struct.unpack_from("=QQ", page, STAMP) for page in self.pages]
        found = {"metapage": [0]}
        for block, (owner, place) in sorted(enumerate(stamps), key=lambda each: each[1]):
            if owner == JOURNAL_OWNER and place >= head and spans(self.pages[block]):
                kind = "tail" if place == tail else "journal"
            elif owner in snapshots:
                kind = "block map" if place >= BLOCK_MAP_PLACE else "snapshot"
            elif owner == centre != 0:
                kind = "centre"
            elif owner == stream != 0:
                kind = "list"
            else:
                continue
            found.setdefault(kind, []).append(block)
        return found
