"""A mesh kept in a spreadsheet: a table of nodes and one of links, with the network file's field names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fairmesh.errors import InputError, did_you_mean
from fairmesh.network.importers.cells import DecimalMark, decimal_marks_in, parse_number, parse_yes_no
from fairmesh.network.importers.sheets import Sheet, find_sheets
from fairmesh.network.importers.survey import Sighting, Site, Survey
from fairmesh.network.model import LinkProperties, NodeProperties
from fairmesh.network.reading import errors_in
from fairmesh.network.validation import validated
from fairmesh.text import counted, some_of

_TEXT_FIELDS = {"id", "label", "source", "target", "source_radio", "target_radio"}
_YES_NO_FIELDS = {name for name, field in NodeProperties.model_fields.items() if field.annotation is bool}
_BELOW_THOUSAND = {"lat", "lng", "loss"}
_BLANKS = {"", "-", "–", "—"}


def read_tables(texts: dict[Path, str], decimal_mark: DecimalMark | None) -> Survey:
    survey = Survey(metric=None, directed=True, estimates_rates=False)
    sheets: list[tuple[Path, Sheet]] = []
    for path, text in texts.items():
        with errors_in(path):
            found, skipped = find_sheets(text)
            if not found:
                raise InputError(
                    "no header row: a node table needs the column id, a link table source and target"
                )
        sheets += [(path, sheet) for sheet in found]
        survey.notes += _notes_on(path, found, skipped)

    lists_nodes = any(sheet.kind == "nodes" for _, sheet in sheets)
    for path, sheet in sorted(sheets, key=lambda entry: entry[1].kind != "nodes"):
        with errors_in(path):
            for line, values in _records(sheet, decimal_mark):
                if sheet.kind == "nodes":
                    _add_node(survey, values, line)
                else:
                    _add_link(survey, values, line, lists_nodes)
    if all(sheet.kind == "nodes" for _, sheet in sheets):
        survey.notes.append("there is no link table: --links FILE adds one")
    return survey


def _notes_on(path: Path, sheets: list[Sheet], skipped: list[int]) -> list[str]:
    notes = []
    if skipped:
        lines = some_of([str(number) for number in skipped])
        notes.append(
            f"dropped {counted(len(skipped), 'line')} of titles, comments or totals in {path.name}: {lines}"
        )
    for sheet in sheets:
        unknown = [heading for index, heading in enumerate(sheet.headings) if index not in sheet.columns]
        if unknown := [heading for heading in unknown if heading]:
            notes.append(f"dropped {counted(len(unknown), 'column')} of {path.name}: {some_of(unknown)}")
        if unitless := [
            sheet.headings[index] for index, column in sheet.columns.items() if column.unit_assumed
        ]:
            notes.append(f"assumed Mbit/s for {some_of(unitless)} in {path.name}")
    return notes


def _records(sheet: Sheet, decimal_mark: DecimalMark | None) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each row's line number, and its filled cells by field."""
    decimal_mark = decimal_mark or _evident_decimal_mark(sheet)
    width = max(index for index, heading in enumerate(sheet.headings) if heading) + 1
    for line, cells in sheet.rows:
        if any(cells[width:]):
            hint = "; a decimal comma needs quotation marks" if sheet.separator == "," else ""
            raise InputError(f"line {line}: more cells than the header has columns{hint}")
        values: dict[str, Any] = {}
        for index, (field, scale, _) in sheet.columns.items():
            cell = cells[index] if index < len(cells) else ""
            if cell in _BLANKS:
                continue
            try:
                if field in _TEXT_FIELDS:
                    values[field] = cell
                elif field in _YES_NO_FIELDS:
                    values[field] = parse_yes_no(cell)
                elif cell.endswith("%") and field != "loss":
                    raise InputError(f"expected a number, not the share {cell!r:.60}")
                elif cell.casefold() != "unlimited" or field not in ("capacity_mbps", "uplink_mbps"):
                    values[field] = parse_number(cell, decimal_mark) * (1 if cell.endswith("%") else scale)
            except InputError as error:
                raise InputError(f"line {line}: {sheet.headings[index]}: {error}") from error
        yield line, values


def _evident_decimal_mark(sheet: Sheet) -> DecimalMark | None:
    marks: set[DecimalMark] = set()
    has_commas = False
    for index, column in sheet.columns.items():
        if column.field not in _TEXT_FIELDS | _YES_NO_FIELDS:
            cells = [row[index] for _, row in sheet.rows if index < len(row)]
            marks |= decimal_marks_in(cells, below_thousand=column.field in _BELOW_THOUSAND)
            has_commas = has_commas or any("," in cell for cell in cells)
    # Spreadsheets separate with commas only where the decimal mark is a point.
    if not marks and not has_commas and sheet.separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def _add_node(survey: Survey, values: dict[str, Any], line: int) -> None:
    label = values.pop("label", None)
    if not (id_ := values.pop("id", label)):
        raise InputError(f"line {line}: the node has no id")
    if location := {key: values.pop(key) for key in ("lat", "lng") if key in values}:
        values["location"] = location
    validated(NodeProperties, values, f"line {line} ({id_!r})")
    site = Site(id_, label, properties=values)
    if survey.sites.get(id_, site) != site:
        raise InputError(f"line {line}: the id {id_!r} is used twice")
    survey.add(site)


def _add_link(survey: Survey, values: dict[str, Any], line: int, lists_nodes: bool) -> None:
    ends = []
    for end in ("source", "target"):
        if not (name := values.pop(end, None)):
            raise InputError(f"line {line}: the link has no {end}")
        if lists_nodes and not survey.find(name):
            raise InputError(f"line {line}: unknown node {name!r}{did_you_mean(name, survey.sites)}")
        ends.append(name)
    source, target = ends
    place = f"line {line} ({source!r} to {target!r})"
    cost = values.pop("cost", None)
    if cost is not None and cost < 0:
        raise InputError(f"{place}: cost: expected 0 or more, not {cost:g}")
    validated(LinkProperties, values, place)
    survey.sightings.append(Sighting(source, target, cost=cost, properties=values))
