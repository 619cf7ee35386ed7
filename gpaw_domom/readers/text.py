"""Text files in the encodings that people save them in."""
import codecs
import re

_MARKS = [(codecs.BOM_UTF32_LE, 'utf-32'), (codecs.BOM_UTF32_BE, 'utf-32'),
          (codecs.BOM_UTF16_LE, 'utf-16'), (codecs.BOM_UTF16_BE, 'utf-16'),
          (codecs.BOM_UTF8, 'utf-8-sig')]
# No-break and thin spaces, the typographic minus, and DOS's end of file.
_LOOKALIKES = {0xA0: ' ', 0x2009: ' ', 0x202F: ' ', 0x3000: ' ', 0x2212: '-',
               0x1A: None, 0xFEFF: None, 0x200B: None}


def decode(data: bytes) -> str | None:
    """The text with plain line ends; None for a binary file."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:64]
    if encoding is None and b'\0' in data[:4096]:
        if not any(head[1::2][:2]) and all(head[::2][:2]):
            encoding = 'utf-16-le'
        elif not any(head[::2][:2]) and all(head[1::2][:2]):
            encoding = 'utf-16-be'
        else:
            return None
    elif data.startswith((b'\x1f\x8b', b'BZh', b'\xfd7zXZ')):  # compressed
        return None
    try:
        text = data.decode(encoding or 'utf-8')
    except UnicodeDecodeError:
        # Only titles and comments are beyond ASCII, so any code page will do.
        text = data.decode(encoding or 'latin-1', errors='replace')
    return re.sub(r'\r+\n|\r', '\n', text).translate(_LOOKALIKES)
