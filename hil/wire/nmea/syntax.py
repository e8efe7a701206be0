"""The frame around a sentence, and the units inside it."""

M_S_PER_KNOT = 1852 / 3600
M_S_PER_KM_H = 1 / 3.6
CHECKSUM_SPAN = slice(-4, -2)
"""The two hex digits of a sentence that ends in CR LF."""

_LOW_64_BYTES = (1 << 512) - 1


def checksum(body: bytes) -> int:
    """The XOR of the bytes between `$` and `*`."""
    # Folding one long integer onto itself is four times as fast as a loop over the bytes.
    folded = int.from_bytes(body)
    while high := folded >> 512:
        folded = high ^ (folded & _LOW_64_BYTES)
    folded ^= folded >> 256
    folded ^= folded >> 128
    folded ^= folded >> 64
    folded ^= folded >> 32
    folded ^= folded >> 16
    return (folded ^ (folded >> 8)) & 0xFF


def sentence(body: str) -> bytes:
    """`$`, the body, its checksum and CR LF."""
    encoded = body.encode("ascii")
    return b"$%b*%02X\r\n" % (encoded, checksum(encoded))
