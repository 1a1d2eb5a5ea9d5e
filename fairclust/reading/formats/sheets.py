"""Which of a file's tables to read: a workbook's sheet, or a GIS file's layer."""

from dataclasses import dataclass

from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.source import plain_name
from fairclust.storage.places import StoragePath


@dataclass(frozen=True)
class SheetChoice:
    flag: str = "--sheet"
    named: str | None = None
    liked: str | None = None  # the sheet to read, if the workbook has it
    taken: str | None = None  # the sheet that holds the points, in this same workbook
    geometry: str = ""  # the kind that a layer should have, such as Polygon

    def asked(self, place: StoragePath, names: list[str], noun: str) -> list[str]:
        """Those of the names that may be meant."""
        for asked in filter(None, (self.named, self.liked)):
            alike = [name for name in names if plain_name(name) == plain_name(asked)]
            if alike:
                return [asked] if asked in alike else alike
        if self.named:
            raise InputError(
                f"{place} has no {noun} {self.named!r}, which {self.flag} names. Its {noun}s are "
                f"{listed(names, 20)}."
            )
        return names

    def fitting(self, place: StoragePath, fits: dict[str, tuple[int, bool]], noun: str) -> str:
        """The one with most of the wanted columns (-1 if it is empty). The flag breaks a tie."""
        if max(fits.values(), default=(-1,))[0] < 0:
            raise InputError(f"{place} is empty in its {noun}s {listed(fits, 20)}.")
        fits = {name: fit for name, fit in fits.items() if fit[0] >= 0}
        best = [name for name in fits if fits[name] == max(fits.values())]
        if len(best) > 1 or (len(fits) > 1 and best == [self.taken]):
            fault = f"{place} has the {noun}s {listed(fits, 20)}."
            raise InputError(f"{fault} Name one with {self.flag}.")
        return best[0]
