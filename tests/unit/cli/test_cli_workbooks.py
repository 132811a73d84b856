"""Workbooks whose cells show more than they store, or hide some of what they hold."""

import datetime
import re
import zipfile

import pytest

from tests.support.user_files import BOOK, SHEET, book_of, claims, parts_of, saved, zipped


def one_demand(title, value, code):
    book = book_of(["id", "tcp_dst", title, *["rate"] * (title == "ttl")], ["a", 80, value])
    book.active["C2"].number_format = code
    if title == "ttl":
        book.active["D2"] = "1M"
    return book


@pytest.mark.parametrize(
    ("title", "value", "code", "bps"),
    [
        ("rate", 3000, r'0.0\ "Mbit/s"_)', 3e9),
        ("rate", 3000, '[Blue]#,##0 "kbps";[Red]-#,##0 "kbps"', 3e6),
        ("rate", 3000, '_(* #,##0_)"Mbps";_(* (#,##0);_(* "-"_);_(@_)', 3e9),
        ("rate", 3000, '"Mbit/s "0', 3e9),
        ("rate", 3000, "0 [$Mbit/s-407]", 3e9),
        ("rate", 3000, '0.00E+00" kbit/s"', 3e6),
        ("rate", 3000, '0" (Mbit/s)"', 3e9),
        ("rate", 3000, '0.0," Mbit/s"', 3e6),
        ("rate", 3000, '0,.0" Gbit/s"', 3e12),  # a comma between digits is no scale
        ("rate", 3e9, '0.0,,," Gbit/s"', 3e9),
        ("rate", 3e9, '0,," kbit/s"', 3e6),
        ("rate (kbit/s)", 3000, '#,##0,"k"', 3e6),
        ("rate (kbit/s)", 3000, "#,##0.00_);(#,##0.00)", 3e6),
        ("rate", 2500, '[>=1000]0.0," Gbit/s";0" Mbit/s"', 2.5e9),
        ("rate", 250, '[>=1000]0.0," Gbit/s";0" Mbit/s"', 2.5e8),
    ],
)
def test_a_rate_is_what_its_cell_shows(read, title, value, code, bps):
    result = read("import", saved(one_demand(title, value, code)))
    assert (result.value[0]["rate"], result.said) == (f"{bps:.0f}bps", "")


def test_a_format_that_is_no_unit_is_told_of_and_bytes_are_refused(read):
    result = read("import", saved(one_demand("rate", 3e6, '0 "Mo/s"_)')))
    assert result.value[0]["rate"] == "3000000bps" and 'shows "Mo/s", which is no unit' in result.said
    assert "reads as bytes" in read("import", saved(one_demand("rate", 3e6, '0,," MB/s"')), status=1).said


def test_a_unit_in_the_format_of_a_whole_row_counts_only_for_its_rate(read):
    book = book_of(["id", "tcp_dst", "rate"], [7, 80, 3])
    for cell in book.active[2]:
        cell.number_format = '0 "Mbps"_)'
    (demand,) = read("import", saved(book)).value
    assert (demand["id"], demand["match"]["tcp_dst"], demand["rate"]) == ("7", 80, "3000000bps")


@pytest.mark.parametrize(
    ("value", "code", "seconds"),
    [
        (1.5 / 24, "hh:mm:ss AM/PM", 5400),
        (5 / 1440, "h:mm", 300),
        (90.5 / 86400, "mm:ss.0", 90.5),
        (1.5, "[h]:mm", 129_600),
        (1.5, "h:mm", 129_600),
        (5, '0 "min"_)', 300),
        ("1:30:00", "@", 5400),
    ],
)
def test_a_lease_may_be_a_time(read, value, code, seconds):
    assert read("import", saved(one_demand("ttl", value, code))).value[0]["ttl"] == seconds


def test_a_lease_in_csv_may_be_a_time_if_it_has_seconds(read):
    assert read("import", "rate,tcp_dst,ttl (min)\n1M,80,01:30:00\n").value[0]["ttl"] == 5400
    assert "1:30 is ambiguous" in read("import", "rate,tcp_dst,ttl\n1M,80,1:30\n", status=1).said


def test_a_percentage_is_a_weight_and_no_claim(read):
    book = claims()
    book.active["C2"], book.active["C2"].number_format = 0.5, "0.00%"
    assert read("10", saved(book)).value["weights"] == [0.5, 1, 1]
    assert read("10", "user;claim;weight\na;3;12,5 %\nb;4;200%\n").value["weights"] == [0.125, 2]
    book.active["B2"].number_format = "0%"
    assert '"300 %" is not a number' in read("10", saved(book), status=1).said


def with_formulas(values, *, marked):
    """As a library that cannot calculate saves it, if `marked`."""
    book = claims()
    for row in values:
        book.active[f"B{row}"] = f"={row}+0"
    book.calculation.fullCalcOnLoad = marked
    parts = parts_of(book)
    for row, value in values.items():
        parts[SHEET] = re.sub(rf"(<f>{row}\+0</f>)<v ?(/>|></v>)", rf"\1<v>{value}</v>", parts[SHEET])
    return zipped(**parts)


def test_a_formulas_zero_counts_only_if_it_was_calculated(read):
    said = read("10", with_formulas({3: 0}, marked=True), status=1).said
    assert "row 3, column claim: this formula has no saved value" in said and "cell B3" in said
    calculated = read("10", with_formulas({3: 0}, marked=False))
    assert (calculated.value["claims"], calculated.said) == ([3, 0, 2], "")
    in_part = read("10", with_formulas({2: 7, 3: 0}, marked=True))
    assert in_part.value["claims"] == [7, 0, 2] and "may never have been calculated" in in_part.said


def test_what_is_hidden_in_a_table_is_read_with_a_warning(read):
    book = claims()
    assert read("10", saved(book)).said == ""
    book.active.row_dimensions[3].hidden = True
    book.active.row_dimensions[9].hidden = True  # and empty
    book.active.column_dimensions.group("C", "F", hidden=True)
    result = read("10", saved(book))
    assert result.value["claims"] == [3, 13, 2]
    assert "row 3 is hidden" in result.said and 'column "weight" is hidden' in result.said
    assert "weight" not in read("10", saved(book), "--ignore-column", "weight").said


def test_sheets_that_are_passed_over_are_named(read):
    book = claims()
    book.create_sheet("Notes").append(["agreed in May"])
    book.create_sheet("Page 2").append(["d", 4])
    book.create_sheet("Old").sheet_state = "hidden"
    said = read("10", saved(book)).said
    assert 'numbers in "Page 2" too' in said and 'names one: "Old"' in said and "Notes" not in said
    assert read("10", saved(book), "--sheet", "Sheet").said == ""


def test_strict_open_xml_is_read(read):
    start = datetime.datetime.combine(datetime.date.today() + datetime.timedelta(30), datetime.time(9))
    book = book_of(
        ["id", "rate", "tcp_dst", "Start (UTC)", "ttl"], ["a", "1M", 80, start, datetime.time(1, 30)]
    )
    book.iso_dates = True
    parts = parts_of(book)
    for usual, strict in (("spreadsheetml/2006", "spreadsheetml"), ("officeDocument/2006", "officeDocument")):
        for name, text in parts.items():
            parts[name] = text.replace(f"schemas.openxmlformats.org/{usual}", f"purl.oclc.org/ooxml/{strict}")
    (demand,) = read("import", zipped(**parts)).value
    assert (demand["starts_at"], demand["ttl"]) == (f"{start.isoformat()}.000Z", 5400)


def with_shared_string(item, rows):
    parts = parts_of(claims())
    cells = '<row><c t="s"><v>0</v></c><c><v>3</v></c></row>' * rows
    return zipped(
        **{**parts, SHEET: f"<a>{cells}</a>", "xl/sharedStrings.xml": f"<sst><si>{item}</si></sst>"}
    )


def test_a_shared_string_is_its_runs_and_counts_in_every_cell_that_shows_it(read):
    runs = "<r><t>To</t></r><r><rPr><b/></rPr><t>kyo</t></r><rPh><t>toukyou</t></rPh>"
    assert read("10", with_shared_string(runs, 2)).value["users"] == ["Tokyo"]
    said = read("10", with_shared_string(f"<t>{'a' * 2**20}</t>", 300), status=1).said
    assert "row 256: the cells hold more than the limit of 256 MiB" in said


def test_a_part_that_many_sheets_name_is_read_once(read, monkeypatch):
    parts = parts_of(claims())
    parts[BOOK] = re.sub("<sheet .*?>", lambda sheet: sheet[0] * 50, parts[BOOK])
    data, opened, real_open = zipped(**parts), [], zipfile.ZipFile.open
    monkeypatch.setattr(zipfile.ZipFile, "open", lambda *given: opened.append(given[1]) or real_open(*given))
    assert "several tables" in read("10", data, status=1).said
    assert opened.count(SHEET) == 1


@pytest.mark.parametrize(
    "xml",
    [
        "<a>" * 2000 + "</a>" * 2000,
        "<a>" + "".join(f"<b{number}/>" for number in range(11_000)) + "</a>",
        '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
    ],
    ids=["nesting", "names", "entity"],
)
def test_xml_that_no_spreadsheet_writes_is_refused(read, xml):
    assert "damaged" in read("10", zipped(**{**parts_of(claims()), SHEET: xml}), status=1).said
