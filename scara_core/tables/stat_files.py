"""The data files of SAS, Stata and SPSS."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import attrs
import numpy as np

from scara_core.base.errors import InputError, Mend, Refusal, ScaraError, located, shown, suggestion
from scara_core.design.data_columns import DataColumns
from scara_core.design.decoding import decode
from scara_core.tables import xport
from scara_core.tables.dates import clock_of
from scara_core.tables.expected import Expected
from scara_core.tables.header import Wanted
from scara_core.tables.readstat_process import Read, ReadFailed, reading_process
from scara_core.tables.spss_weight import weight_variable
from scara_core.tables.table import MAX_ROWS, Column, Origin, Table, check_size, guessed_encoding
from scara_core.tables.text import NOT_KNOWN, Cell, as_text, key, loose_key, tidy
from scara_core.tables.value_labels import apply_labels


class Format(NamedTuple):
    program: str
    reader: str
    states_encoding: bool

    @property
    def name(self) -> str:
        return f"{'an' if self.program == 'SPSS' else 'a'} {self.program} file"


_SIGNATURES = {
    rb"HEADER RECORD\*{7}": Format("SAS", "xport", False),
    rb"\0{12}\xc2\xea\x81\x60": Format("SAS", "sas7bdat", True),
    rb"<stata_dta><header><release>117": Format("Stata", "dta", False),
    rb"<stata_dta>": Format("Stata", "dta", True),
    rb"[\x66-\x73][\0-\2]\x01": Format("Stata", "dta", False),  # Version, byte order, 1.
    rb"\$FL[23]": Format("SPSS", "sav", True),
    rb"(?s).{40}ASCII SPSS PORT FILE": Format("SPSS", "por", True),
}
_BYTES = "ISO-8859-1"  # Gives each byte back as one character, to be decoded here.
_COLUMNS_AT_ONCE = 250  # pyreadstat sets 100,000 cells aside for each, if rows are not counted.
_SAS_NUMBER_FORMAT = re.compile(
    r"(BESTD?|[DEFZ]|COMMAX?|DOLLARX?|EUROX?|NUMX|NLNUM|PERCENTN?|TIME|TOD|HHMM|PVALUE)?[\d.]*"
)


def format_of(raw: bytes) -> Format | None:
    return next((form for start, form in _SIGNATURES.items() if re.match(start, raw)), None)


def read_stat_file(
    raw: bytes, form: Format, wanted: Wanted, origin: Origin, expected: Mapping[str, Expected]
) -> Table:
    try:
        with reading_process() as read:
            data = None
            if form.states_encoding:
                with suppress(ReadFailed):  # One stray byte, even in a label, is enough.
                    data = _load(read, raw, form, wanted, origin, as_bytes=False)
            if data is None:
                data = _load(read, raw, form, wanted, origin, as_bytes=form.reader != "por")
    except ReadFailed as error:
        raise InputError(
            f"it is {form.name} that is damaged, cut short or of an unknown version "
            f"({str(error)[:200]}). Copy or export it again, or save it as CSV."
        ) from None
    except ImportError as error:
        raise ScaraError(
            f"reading {form.name} needs pyreadstat ({error}). Run: pip install pyreadstat"
        ) from None
    origin.rows = data.rows
    origin.has_types = True
    if data.weight:
        origin.is_weighted = True
        origin.notes.append(
            f"SPSS weights this file's rows by {shown(data.weight)}, but here each of the "
            f"{len(data.rows):,} rows counts once. If the weights count patients, repeat each row "
            "that often. Then save the file after WEIGHT OFF."
        )
    columns = {
        name: _column(name, data, form, origin, expected.get(name)) for name in data.variables
    }
    return Table(columns, data.rows, origin.notes)


@attrs.frozen(eq=False)
class _Data:
    variables: dict[str, str]
    """The file's name for each wanted column."""
    cells: dict[str, Any]
    rows: Any
    meta: dict[str, Any]
    as_bytes: bool
    weight: str | None
    """The variable by which SPSS weights the rows, unless every weight is 1."""


def _load(
    read: Read, raw: bytes, form: Format, wanted: Wanted, origin: Origin, *, as_bytes: bool
) -> _Data:
    options: dict[str, Any] = {"encoding": _BYTES} if as_bytes else {}
    # pyreadstat gives the codes of these two formats as if they were empty cells.
    if _empty_cells_have_meaning(origin.options) and form.reader not in ("xport", "por"):
        options["user_missing"] = True

    def header(meta: dict[str, Any]) -> list[str]:
        names = [name or "" for name in meta["column_names"]]
        return [_decoded_name(name, origin) for name in names] if as_bytes else names

    members = xport.split_members(raw) if form.reader == "xport" else [raw]
    metas = [read(form.reader, member, metadataonly=True, **options)[1] for member in members]
    place = _choose(metas, header, wanted, origin.options.sheet) if len(metas) > 1 else 0
    raw, meta = members[place], metas[place]
    if not as_bytes and form.reader in ("sav", "sas7bdat"):
        # A stated code page is only that of the session that saved the file, so it can be wrong.
        stated = meta["file_encoding"]
        if not stated or (origin.options.encoding and stated != "UTF-8"):
            return _load(read, raw, form, wanted, origin, as_bytes=True)
    count = meta["number_rows"]
    if form.reader == "xport":
        raw = xport.with_blank_padding(raw, meta, origin.notes)
        count = xport.count_rows(raw, sum(meta["variable_storage_width"].values()))
        if count is None:
            raise ReadFailed("it ends within its rows")
    check_size(0, len(meta["column_names"]))
    positions = wanted.positions(header(meta))
    variables = {name: meta["column_names"][place] for name, place in positions.items()}
    check_size(count or 0, len(variables))

    def cells_of(names: list[str], **rows: int) -> dict[str, Any]:
        cells = {}
        rows = rows or {"row_limit": MAX_ROWS + 1}
        for start in range(0, len(names), _COLUMNS_AT_ONCE):
            some = names[start : start + _COLUMNS_AT_ONCE]
            for name, values in read(form.reader, raw, usecols=some, **rows, **options)[0].items():
                check_size(len(values), len(variables))
                cells[name] = np.array(values, dtype=object)
        return cells

    cells = cells_of(list(variables.values()))
    blank = _blank_rows(cells)
    length = len(blank)
    if blank.any() and (rest := [name for name in meta["column_names"] if name not in cells]):
        # A row is a patient's if it holds anything, even in a column that is not used.
        first, last = np.flatnonzero(blank)[[0, -1]].tolist()
        for start in range(0, len(rest), _COLUMNS_AT_ONCE):
            if blank.any():
                others = cells_of(rest[start : start + _COLUMNS_AT_ONCE], row_limit=last + 1)
                blank[first : last + 1] &= _blank_rows(others)[first:]
    if cells and count and length != count:
        raise ReadFailed(f"it has {length:,} of its {count:,} rows")
    if form.reader == "xport" and _empty_cells_have_meaning(origin.options):
        for name, column in cells.items():
            column[xport.has_missing_code(raw, meta, name, length)] = "."
    if form.reader == "por" and (origin.options.blank or "" in (origin.options.non_event or ())):
        origin.notes.append(
            "In a portable file, SPSS's declared missing values cannot be told from empty cells, "
            "so they count as empty too. If the file has any, save it as .sav."
        )
    kept = np.flatnonzero(~blank)
    weight = _weight_column(raw, form, meta["column_names"])
    if weight and weight in meta["column_names"] and (cells_of([weight])[weight] == 1).all():
        weight = None
    cells = {name: column[kept] for name, column in cells.items()}
    return _Data(variables, cells, kept + 1, meta, as_bytes, weight)


def _empty_cells_have_meaning(options: DataColumns) -> bool:
    """Whether the file's codes for a missing value must be kept apart from its empty cells."""
    return bool(options.blank or options.where or "" in (options.non_event or ()))


def _weight_column(raw: bytes, form: Format, names: list[str]) -> str | None:
    start = weight_variable(raw, form.reader)
    if start is None:
        return None
    # The header holds the first eight letters of the name.
    alike = [name for name in names if name and name.upper().startswith(start.upper())]
    return min(alike, key=len, default=start)


def _blank_rows(cells: Mapping[str, Any]) -> Any:
    import pandas as pd

    blanks = [pd.isna(column) | (column == "") for column in cells.values()]
    return np.logical_and.reduce(blanks) if blanks else np.zeros(0, bool)


def _choose(
    metas: list[dict[str, Any]],
    header: Callable[[dict[str, Any]], list[str]],
    wanted: Wanted,
    chosen: str | None,
) -> int:
    """The data set that `[data] sheet` names, or the one that has the wanted columns."""
    names = [meta["table_name"] or "" for meta in metas]
    places = [place for place, name in enumerate(names) if not chosen or key(name) == key(chosen)]
    if not places:
        raise InputError(f"it has no data set {shown(chosen)}. {suggestion(chosen, names)}")
    scores = {place: wanted.matches(header(metas[place])) for place in places}
    best = [place for place in places if scores[place] == max(scores.values())]
    if len(best) > 1 and scores[best[0]] >= bool(wanted.names):
        first, second = (shown(names[place]) for place in best[:2])
        raise Refusal(
            f"it holds several SAS data sets, and {first} and {second} could each be the table.",
            Mend(f"Choose one, under [data]: sheet = {first}.", changes_design=True),
        )
    return best[0]


def _decoded(text: str, encoding: str | None) -> tuple[str, bool]:
    """Text that was read as bytes, and whether Windows-1252 had to be assumed."""
    return (text, False) if text.isascii() else decode(text.encode(_BYTES), encoding)


def _decoded_name(name: str, origin: Origin) -> str:
    try:
        return _decoded(name, origin.options.encoding)[0]
    except InputError:  # The column may well be unused.
        return name


def _column(
    name: str, data: _Data, form: Format, origin: Origin, expected: Expected | None
) -> Column:
    import pandas as pd

    variable = data.variables[name]
    codes, distinct = pd.factorize(data.cells[variable], use_na_sentinel=False)
    stored = distinct.tolist()
    single = data.meta["readstat_variable_types"][variable] == "float"
    guesses: set[Cell] = set()

    def cell(value: Any) -> Cell:
        if single and isinstance(value, float) and not value.is_integer():
            value = float(str(np.float32(value)))  # Stata's float holds 52.9 as 52.900001526.
        elif data.as_bytes and isinstance(value, str):
            with located(f"column {shown(name)}"):
                value, guessed = _decoded(value, origin.options.encoding)
            if guessed:
                guesses.add(tidy(value))
        return tidy(value)

    description = data.meta["column_names_to_labels"].get(variable) or ""
    if data.as_bytes:
        description = _decoded_name(description, origin)
    is_text = data.meta["readstat_variable_types"][variable] == "string"
    ranges = data.meta["missing_ranges"].get(variable, ())
    gap = "" if expected and expected.kind == "text" else NOT_KNOWN  # An id could be any text.
    values = [gap if _is_missing_code(value, ranges, is_text) else cell(value) for value in stored]
    column = Column(name, values, codes, origin, description=description)
    labels = {
        cell(code): as_text(cell(label))
        for code, label in data.meta["variable_value_labels"].get(variable, {}).items()
        # Text among the codes of numbers is a missing value's, such as Stata's .a.
        if isinstance(code, str) == is_text and tidy(label) != "" and tidy(code) != ""
    }
    if labels:
        column = apply_labels(column, labels, expected)
    elif form.program == "Stata" and _lacks_labels(data.meta, variable):
        origin.notes.append(
            f"Column {shown(name)} refers to value labels that are not in the file, so its codes "
            "were read. Stata stores labels last: check that the file was copied whole."
        )
    elif not is_text:
        display = data.meta["original_variable_types"][variable] or ""
        column = _formatted(column, form.program, display, expected)
    origin.values.append(column.values)
    for index, value in enumerate(column.values if guesses else ()):
        if value in guesses:
            guessed_encoding(column, index)
            break
    return column


def _is_missing_code(value: Any, ranges: Sequence[Mapping[str, Any]], is_text: bool) -> bool:
    """Whether it is one of SPSS's declared codes, or a letter such as .a among numbers."""
    if tidy(value) == "":
        return False
    if isinstance(value, str) and not is_text:
        return True
    return any(limits["lo"] <= value <= limits["hi"] for limits in ranges)


def _lacks_labels(meta: dict[str, Any], variable: str) -> bool:
    return meta["variable_to_label"].get(variable) not in (None, *meta["value_labels"])


def _formatted(column: Column, program: str, display: str, expected: Expected | None) -> Column:
    """Numbers whose display format shows that they stand for something else."""
    if clock := clock_of(program, display):
        names = set(map(loose_key, expected.names if expected else ()))
        if expected and expected.kind in ("labels", "text"):
            if not names & set(map(loose_key, column.values)):
                dates = [v if isinstance(v, str) else clock.text(v) for v in column.values]
                return attrs.evolve(column, values=dates)
        else:
            column.origin.notes.append(
                f"Column {shown(column.name)} holds dates, which were read as {clock}."
            )
    elif program == "SAS" and expected is None and not _SAS_NUMBER_FORMAT.fullmatch(display):
        column.origin.notes.append(
            f"Column {shown(column.name)} has the SAS format {shown(display)}, whose labels are "
            f"not in the file, so it was read as numbers. Declare [covariates.{column.name}], "
            "with its codes as levels = [...] for a category or range = [low, high] for a number."
        )
    return column
