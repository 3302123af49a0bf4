"""Text with `${name}` fields: a command's arguments and its input files."""

import re
from dataclasses import dataclass

from rbdo._errors import InputError
from rbdo._models.run import Point

# Bytes, so that a deck's encoding and line ends come through as they are.
_FIELD = re.compile(rb"\$(\$?)\{([^{}\n\0]{0,200})\}")
_FORMAT = re.compile(r"[<>]?[-+ ]?#?\d{0,3}(\.\d{1,2})?[eEfFgG]?")


@dataclass(frozen=True)
class Template:
    """`${x}` is the value to its last digit, `${x:12.5e}` is formatted, and `$${x}` is the text `${x}`."""

    text: bytes
    role: str

    @property
    def names(self) -> tuple[str, ...]:
        fields = [self._split(match) for match in _FIELD.finditer(self.text) if not match[1]]
        return tuple(dict.fromkeys(name for name, _ in fields))

    def fill(self, point: Point) -> bytes:
        def value(match: re.Match[bytes]) -> bytes:
            if match[1]:
                return match[0][1:]
            name, style = self._split(match)
            if name not in point:
                raise InputError(f"{self.role} now uses {name!r}. Make the Problem again after such an edit.")
            return (format(float(point[name]), style) if style else repr(point[name])).encode()

        return _FIELD.sub(value, self.text)

    def _split(self, match: re.Match[bytes]) -> tuple[str, str]:
        name, _, style = match[2].decode(errors="replace").partition(":")
        if not _FORMAT.fullmatch(style):
            raise InputError(
                f"{self.role} has the field ${{{name}:{style}}}, whose format is not one for a number. "
                f"Write it as ${{{name}:12.5e}}, or start it with $$ to keep it as text."
            )
        return name.strip(), style
