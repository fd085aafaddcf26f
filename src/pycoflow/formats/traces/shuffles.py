"""The three trace formats: coflow-benchmark, Weaver and Sincronia. Sizes in MB, times in ms."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pycoflow.errors import InputError, quote, warn
from pycoflow.formats.settings import Settings
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode
from pycoflow.formats.traces.lines import Line, all_lines
from pycoflow.model.draft import Coflow, Draft
from pycoflow.model.limits import check_limit

_SAMPLE = 50
"""Lines that decide how a trace is laid out."""


class _Record(NamedTuple):
    line: Line
    sources: list[str]
    destinations: list[str]
    sizes: list[str]


def trace_format(text: str) -> str | None:
    """Which trace format the start of a file is in, if any."""
    lines = [line.words for line in _split_comments(text, "", _SAMPLE)[0]]
    if not lines:
        return None
    first = lines[0]
    if len(first) >= 5 and "#" in "".join(first[4:]) and first[2].isdigit() and first[3].isdigit():
        return "weaver"
    if len(first) >= 5 and (bare := _bare_format([Line("", words) for words in lines[:5]])):
        return bare
    if len(first) != 2 or not all(word.lstrip("-").isdigit() for word in first):
        return None
    if len(lines) == 1 or any(":" in word for line in lines[1:] for word in line[2:]):
        return "coflow-benchmark"
    # With no reducer in sight, only the counts tell a Sincronia line from a cut one.
    fits = (len(w) > 2 and w[2] == str((len(w) - 5) // 3) for w in lines[1:])
    return "sincronia" if len(lines) > 2 or any(fits) or len(lines[1]) > 7 else "coflow-benchmark"


def _split_comments(
    text: str, source: str, most: int | None = None
) -> tuple[list[Line], list[Line]]:
    """The lines to read, at `most` so many, and the comments among them.

    If every record starts like "#1", those are the ids, and not records that are commented out.
    """
    lines: list[Line] = []
    comments: list[Line] = []
    for line in all_lines(text, source):
        (comments if line.is_comment else lines).append(line)
        if len(lines) == most:
            break
    if len(lines) > 1 or (lines and len(lines[0].words) > 2):
        return lines, comments
    records = [line for line in comments if _has_id(line)]
    return (lines + records)[:most], [line for line in comments if not _has_id(line)]


def _has_id(comment: Line) -> bool:
    """Whether it starts like a record whose id is "#1", with a number after it."""
    first, *rest = comment.words
    return bool(first.strip("#")) and bool(rest) and rest[0][0].isdigit()


def _fits(parse: Callable[[Line], _Record], lines: list[Line]) -> bool:
    try:
        for line in lines:
            parse(line)
    except InputError:
        return False
    return True


def _is_record(parse: Callable[[Line], _Record], line: Line) -> bool:
    return bool(line.words) and (_fits(parse, [line]) or _fits(parse, _without_weights([line])))


def _without_weights(lines: list[Line]) -> list[Line]:
    return [line._replace(words=[line.words[0], *line.words[2:]]) for line in lines]


def _bare_format(lines: list[Line]) -> str | None:
    """The format of a trace with no header, if its counts bear one out."""
    for format in ("coflow-benchmark", "sincronia"):
        if any(_fits(_PARSERS[format], some[:1]) for some in (lines, _without_weights(lines))):
            return format
    return None


def _read(format: str, file: Source, settings: Settings) -> Draft:
    source, text = file.name, decode(file.read(), file.name, settings.encoding)
    draft = Draft(source, "MB", "ms")
    lines, comments = _split_comments(text, source)
    parse = _PARSERS[format]
    bare = format == "weaver" or (lines and len(lines[0].words) >= 5)
    header = None if bare else lines.pop(0) if lines else Line(source, [])
    weights = [1.0] * len(lines)
    # Sincronia's generator puts a weight after each id. Only the counts can tell.
    if not _fits(parse, lines[:_SAMPLE]) and _fits(parse, _without_weights(lines[:_SAMPLE])):
        weights = [line.number(line.word(1, "the weight"), "the weight") for line in lines]
        lines = _without_weights(lines)
    ports = coflows = None
    if header is not None:
        ports = header.whole(0, "the number of ports")
        coflows = header.whole(1, "the number of coflows")
        header.expect(len(header.words), 2, "fields")
        check_limit("ports", ports, header.place)
        check_limit("coflows", coflows, header.place)

    # The whole trace is measured first, since a short line can stand for millions of flows.
    records, flows, used = [], 0, dict[str, Line]()
    for line in lines:
        record = parse(line)
        flows += len(record.sizes) * (1 if format == "sincronia" else len(record.sources))
        draft.reserve(flows, line.place)
        for port in {*record.sources, *record.destinations} - used.keys():
            used[port] = line
        records.append(record)
    skipped = [line for line in comments if _is_record(parse, line.uncommented())]
    counted = 0 if coflows is None else coflows - len(records)
    if header is not None and not 0 <= counted <= len(skipped):
        raise InputError(
            f"{header.place}: the header promises {coflows:,} coflows, but the trace has "
            f"{len(records):,}. Is it cut short, or the count wrong?"
        )
    if counted or any(map(_has_id, skipped)):
        more = f" (and {len(skipped) - 1:,} more)" if len(skipped) > 1 else ""
        warn(f'{skipped[0].place}: this coflow{more} is left out, since its line starts with "#".')

    index = _number_ports(draft, used, ports)
    for (line, sources, destinations, sizes), weight in zip(records, weights, strict=True):
        release = line.number(line.words[1], "the arrival time")
        coflow = draft.add(Coflow(line.words[0], line.place, release, weight))
        src = np.array([index[port] for port in sources], np.int32)
        dst = np.array([index[port] for port in destinations], np.int32)
        size = line.sizes(sizes)
        if format != "sincronia":
            if len(dst) and not len(src):
                raise InputError(f"{line.place}: the coflow has reducers but no mappers.")
            mappers = max(len(src), 1)
            src, dst, size = np.tile(src, len(dst)), dst.repeat(mappers), size.repeat(mappers)
            size /= mappers
        draft.add_flows(coflow, src, dst, size)
    return draft


read_benchmark = partial(_read, "coflow-benchmark")
read_weaver = partial(_read, "weaver")
read_sincronia = partial(_read, "sincronia")


def _number_ports(draft: Draft, used: dict[str, Line], stated: int | None) -> dict[str, int]:
    numbers = {word: line.integer(word, "a port") for word, line in used.items()}
    if stated is None:
        ports = sorted(set(numbers.values()))
    else:
        from_one = 0 not in numbers.values() and stated in numbers.values()
        ports = list(range(from_one, stated + from_one))
        for word, number in numbers.items():
            if number >= stated + from_one:
                raise InputError(
                    f"{used[word].place}: port {number} does not exist, since the header "
                    f"promises {stated:,} ports."
                )
    for port in ports:
        draft.port(str(port))
    return {word: draft.ports[str(number)] for word, number in numbers.items()}


def _shuffle(line: Line, mappers: list[str], reducers: list[str]) -> _Record:
    pairs = [reducer.split(":") for reducer in reducers]
    for pair in pairs:
        if len(pair) != 2:
            raise InputError(
                f"{line.place}: a reducer is written port:MB, not {quote(':'.join(pair))}."
            )
    return _Record(line, mappers, [pair[0] for pair in pairs], [pair[1] for pair in pairs])


def _benchmark(line: Line) -> _Record:
    mappers = line.whole(2, "the number of mappers")
    reducers = line.whole(3 + mappers, "the number of reducers")
    line.expect(len(line.words) - 4 - mappers, reducers, "reducers")
    return _shuffle(line, line.words[3 : 3 + mappers], line.words[4 + mappers :])


def _weaver(line: Line) -> _Record:
    stated = line.whole(2, "the number of mappers"), line.whole(3, "the number of reducers")
    left, _, right = "".join(line.words[4:]).partition("#")
    mappers, reducers = ([word for word in side.split(",") if word] for side in (left, right))
    line.expect(len(mappers), stated[0], "mappers")
    line.expect(len(reducers), stated[1], "reducers")
    return _shuffle(line, mappers, reducers)


def _sincronia(line: Line) -> _Record:
    flows = line.whole(2, "the number of flows")
    # Sincronia's own traces often miscount these two, so they are not compared with the flows.
    line.whole(3, "the number of sources")
    line.whole(4, "the number of destinations")
    line.expect(len(line.words) - 5, 3 * flows, "numbers for its flows")
    return _Record(line, line.words[5::3], line.words[6::3], line.words[7::3])


_PARSERS = {"weaver": _weaver, "sincronia": _sincronia, "coflow-benchmark": _benchmark}
