"""Columns that are parted by spaces and tabs, where a heading, a name or a time can have a space in it too."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ....errors import BadInput
from ...records import ReadOptions
from .header import IsHeader, NumberedRow
from .headings import TEXTS, meaning_of, name_of, quantity_and_unit
from .row_kinds import COMMENT_MARK, STARTS_AS_NUMBER, Columns

_WORD = re.compile(r'"[^"]*"(?!\S)|(?:[^\s(\[]|\([^()]*\)|\[[^\[\]]*\]|\S)+')
_BETWEEN_WIDE_GAPS = re.compile(r"\S+(?: \S+)*")
_LONGEST_LINE = 20_000  # nothing longer is a header or a level
_MOST_WORDS_IN_A_HEADING = 5
_MOST_ROWS_HELD = 1000
_SHORT_UNIT = re.compile(r"%|°\w*|[CKF]|deg\w*|[hk]?Pa|mb(ar)?|k?m|gpm|s|\w+/\w+|UTC\S*")
_ENDS_A_UNIT = re.compile(r"\w+(\^|\*\*)?[-−⁻][1¹]")
_CLOCK = re.compile(r"\d{1,2}:\d\d\S*")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE_IN_WORDS = re.compile(rf"\d\d?\.? {_MONTH},? \d{{2,4}},?|{_MONTH} \d\d?,? \d{{4}},?", re.IGNORECASE)
_BARE_HOUR = re.compile(r"(\d{1,2}|\d{4}|\d{6})(Z|UTC)?")
_AFTER_A_CLOCK = re.compile(r"[AaPp][Mm]|Z|(UTC|GMT)\S*|[A-Z]{2,3}T|[+-]\d\d:?\d\d")
_HEMISPHERE = re.compile(r"°?[NSEW]")


@dataclass(frozen=True)
class _Cell:
    text: str
    start: int
    end: int

    def overlaps(self, other: "_Cell") -> bool:
        return self.start < other.end and other.start < self.end


def rows(lines: Iterator[tuple[int, str]], is_header: IsHeader, options: ReadOptions) -> Iterator[NumberedRow]:
    """The cells of the numbered `lines`. Each line for which `is_header` holds says how to part those after it."""
    layout: _Layout | None = None
    for number, given in lines:
        line = given.replace("\xa0", " ").expandtabs().rstrip() if "\t" not in given else _with_tabs_wide(given)
        found = COMMENT_MARK.match(line)
        mark = found[0].strip() if found else ""
        line = " " * found.end() + line[found.end() :] if found else line
        if len(line) > _LONGEST_LINE or not line.strip():
            continue
        words = _cells(_WORD, line)
        has_numbers = sum(bool(STARTS_AS_NUMBER.match(word.text)) for word in words) > 1
        headings = [] if has_numbers else _headings(line, words, options)
        if headings and is_header([each.text for each in headings]):
            if layout is None or layout.is_commented or not mark:
                yield from layout.held_rows() if layout else ()
                layout = _Layout(headings, bool(mark), options)
            yield number, _marked(mark, [each.text for each in headings])
        elif layout is None:
            yield number, _marked(mark, [line])
        else:
            yield from layout.rows(_Line(number, line, words, mark, has_numbers, is_whole=given.endswith("\n")))
    yield from layout.held_rows() if layout else ()


def _with_tabs_wide(line: str) -> str:
    """In the places that an editor shows, and never as narrow as the space inside a cell."""
    wide = ""
    for part in line.replace("\xa0", " ").rstrip().split("\t"):
        wide += part + " " * max(8 - len(wide + part) % 8, 2)
    return wide.rstrip()


def _marked(mark: str, cells: list[str]) -> list[str]:
    return [mark + cells[0], *cells[1:]] if mark else cells


def _cells(pattern: re.Pattern[str], line: str) -> list[_Cell]:
    return [_Cell(match[0].strip('"'), match.start(), match.end()) for match in pattern.finditer(line)]


def _joined(words: Sequence[_Cell]) -> _Cell:
    return words[0] if len(words) == 1 else _Cell(" ".join(word.text for word in words), words[0].start, words[-1].end)


def _headings(line: str, words: list[_Cell], options: ReadOptions) -> list[_Cell]:
    """Words that one space parts are one heading if they make a known name, or if a unit in brackets follows them."""

    def is_name(text: str) -> bool:
        name, unit = quantity_and_unit(text)
        return bool(meaning_of(text, options) or (name and not unit))

    wide = _cells(_BETWEEN_WIDE_GAPS, line)
    has_wide_gaps = 2 * len(wide) > len(words)
    headings: list[_Cell] = []
    first = 0
    while first < len(words):
        last = first + 1
        for end in range(first + 2, min(first + _MOST_WORDS_IN_A_HEADING, len(words)) + 1):
            if words[end - 1].start - words[end - 2].end > 1:
                break
            text = _joined(words[first:end]).text
            # A date beside a time is two columns, or as good as two.
            last = end if is_name(text) and text.lower() != "date time" else last
        heading = _joined(words[first:last])
        first = last
        before = headings[-1] if headings else None
        if before and _goes_on(before, heading, has_wide_gaps, options):
            headings[-1] = _joined([before, heading])
        else:
            headings.append(heading)
    return _with_unknown_words_joined(headings, options)


def _goes_on(before: _Cell, word: _Cell, has_wide_gaps: bool, options: ReadOptions) -> bool:
    if word.text.startswith(("(", "[")):
        return True
    if word.start - before.end > 1 or before.text.endswith((")", "]")) or name_of(word.text, options):
        return False
    if name_of(before.text, options) is None:
        return has_wide_gaps and "_" not in before.text + word.text
    lacks_unit = meaning_of(before.text, options) is None or name_of(before.text, options) not in TEXTS
    return lacks_unit and bool(_SHORT_UNIT.fullmatch(word.text) or _ENDS_A_UNIT.fullmatch(word.text))


def _with_unknown_words_joined(headings: list[_Cell], options: ReadOptions) -> list[_Cell]:
    """'Wind speed (m/s)' is one heading, and 'Potential temperature (K)' must never become the temperature."""
    joined: list[_Cell] = []
    for heading in headings:
        while joined and heading.text.endswith((")", "]")) and heading.start - joined[-1].end == 1:
            before = joined[-1].text
            starts_a_phrase = name_of(heading.text, options) is None or heading.text[0].islower()
            if not (before.isalpha() and name_of(before, options) is None and starts_a_phrase):
                break
            heading = _joined([joined.pop(), heading])
        joined.append(heading)
    return joined


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    words: list[_Cell]
    mark: str
    has_numbers: bool
    is_whole: bool  # the last line of a file may be cut short


class _Layout:
    """Parts the lines under one header. A blank cell shows only by its place, once whole rows have shown the places."""

    def __init__(self, headings: list[_Cell], is_commented: bool, options: ReadOptions) -> None:
        self.is_commented = is_commented
        self._headings = headings
        self._columns = Columns([each.text for each in headings], options)
        self._has_own_clock = {"date", "time"} <= set(self._columns.names) or "hour" in self._columns.names
        self._places: list[_Cell] = []  # the cells of the latest whole row, if that stood under the headings
        self._words_in_times: int | None = None
        self._held: list[_Line] = []

    def rows(self, line: _Line) -> Iterator[NumberedRow]:
        self._held.append(line)
        cells = self._parted(line)
        if not line.mark and len(cells) == len(self._headings) and self._columns.is_level([c.text for c in cells]):
            self._check_times(line, cells)
            is_lined_up = all(map(_Cell.overlaps, cells, self._headings)) or self._ends_line_up(cells)
            self._places = cells if is_lined_up else []
            self._held.pop()
            yield from self.held_rows()
            yield line.number, [cell.text for cell in cells]
        elif self._words_in_times is not None or len(self._held) > _MOST_ROWS_HELD:
            yield from self.held_rows()

    def _ends_line_up(self, cells: list[_Cell]) -> bool:
        """Under long headings, the columns can be narrower, and still be of a fixed width."""
        return bool(self._places) and all(map(_Cell.overlaps, cells, self._places))

    def held_rows(self) -> Iterator[NumberedRow]:
        for line in self._held:
            cells = self._parted(line) if line.has_numbers else self._units(line)
            texts = [cell.text for cell in cells]
            if len(cells) < len(self._headings) and not line.mark and line.is_whole:
                texts = self._by_place(cells) or texts
            if len(texts) < len(self._headings) and not line.has_numbers:
                texts = self._by_count(texts)
            yield line.number, _marked(line.mark, texts)
        self._held = []

    def _check_times(self, line: _Line, cells: list[_Cell]) -> None:
        """With a cell left blank, the hour of '2020-03-25 11' would pass for the next column."""
        count = sum(len(cells[index].text.split()) for index in self._columns.times)
        if self._words_in_times not in (None, count):
            raise BadInput(f"line {line.number} lacks a cell, or writes its time unlike the lines before it.")
        self._words_in_times = count

    def _units(self, line: _Line) -> list[_Cell]:
        cells: list[_Cell] = []
        for word in line.words:
            is_close = bool(cells) and word.start - cells[-1].end == 1
            if is_close and (
                _ENDS_A_UNIT.fullmatch(word.text) or f"{cells[-1].text} {word.text}" in ("deg C", "deg F")
            ):
                cells[-1] = _joined([cells[-1], word])
            else:
                cells.append(word)
        wide = _cells(_BETWEEN_WIDE_GAPS, line.text)
        return wide if len(cells) > len(self._headings) or self._by_place(wide) else cells

    def _by_place(self, cells: list[_Cell]) -> list[str] | None:
        """None unless each stands under one heading of its own."""
        texts = [""] * len(self._headings)
        for cell in cells:
            columns = enumerate(zip(self._headings, self._places, strict=False))
            under = [index for index, (heading, above) in columns if cell.overlaps(heading) or cell.overlaps(above)]
            if len(under) != 1 or texts[under[0]]:
                return None
            texts[under[0]] = cell.text
        return texts

    def _by_count(self, units: list[str]) -> list[str]:
        """A row of units leaves out the columns that have none."""
        columns = self._columns
        measured = [index for index in range(len(self._headings)) if index not in columns.labels]
        for with_units in (measured, [index for index in measured if index not in columns.times]):
            if len(with_units) == len(units):
                by_column = dict(zip(with_units, units, strict=True))
                return [by_column.get(index, "") for index in range(len(self._headings))]
        return [" ".join(units)]

    def _parted(self, line: _Line) -> list[_Cell]:
        words = line.words
        if "#" in line.text:
            words = words[: next((index for index, word in enumerate(words) if word.text == "#"), len(words))]
        wide = _cells(_BETWEEN_WIDE_GAPS, line.text) if len(words) == len(line.words) != len(self._headings) else []
        if len(wide) == len(self._headings) and '"' not in line.text:
            return wide
        cells: list[_Cell] = []
        first = 0
        for index, name in enumerate(self._columns.names):
            if first < len(words):
                spare = len(words) - first - (len(self._headings) - index)
                count = self._words_in(name, [word.text for word in words[first : first + 8]], spare)
                cells.append(_joined(words[first : first + count]))
                first += count
        return cells + words[first:]

    def _words_in(self, name: str | None, words: list[str], spare: int) -> int:
        """How many of the next words make the cell of a column, where the line has `spare` more than it has cells."""
        count = 1
        if name in ("time", "date"):
            count = 3 if _DATE_IN_WORDS.fullmatch(" ".join(words[:3])) else 1
            following = words[count] if count < len(words) else ""
            if not self._has_own_clock and ":" not in words[0]:
                count += bool(_CLOCK.fullmatch(following) or (spare >= count and _BARE_HOUR.fullmatch(following)))
            while count <= spare and count < len(words) and _AFTER_A_CLOCK.fullmatch(words[count]):
                count += 1
        elif name in ("latitude", "longitude"):
            count += spare > 0 and bool(_HEMISPHERE.fullmatch(words[1]))
        elif name in TEXTS and words[0][:1].isalpha() and self._is_only_label_here(name):
            while count <= spare and count < len(words) and words[count][:1].isalpha():
                if _DATE_IN_WORDS.fullmatch(" ".join(words[count : count + 3])):
                    break
                count += 1
        return count

    def _is_only_label_here(self, name: str | None) -> bool:
        """Where two labels meet, nothing says which of them has the space."""
        index = self._columns.names.index(name)
        beside = {index - 1, index + 1} & set(range(len(self._headings)))
        return beside <= {*self._columns.numbers, *self._columns.times}
