"""Tables as people save them: the same instance as a clean file, or a message with the cause."""

import datetime as dt
import gzip
import re

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
import zstandard

import pycoflow
from cases import content

CLEAN = """coflow,src,dst,size,release,weight,after
map,é,b,1.5,0,2,
map,é,c,40,,,
007,b,NA,2500,3.25,,map
7,b,c,10,,,map 007
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def headed(header):
    return header + CLEAN[CLEAN.index("\n") :]


def joined(delimiter, cell="{}"):
    return "".join(delimiter.join(map(cell.format, row)) + "\n" for row in ROWS)


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": joined("\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "semicolons": SEMICOLONS,
    "thousands": SEMICOLONS.replace("2500", "2.500,0"),
    "excel's hint": "sep=;\n" + SEMICOLONS,
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "titles": "Traffic, week 12\nby source\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "short rows": re.sub(",+\n", "\n", CLEAN),
    "spaces": joined(",", "  {} "),
    "quotes": joined(", ", '"{}"'),
    "usual names": headed("Coflow ID,Source,DESTINATION,Size,arrival,Weight,Depends on"),
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd": zstandard.compress(CLEAN.encode("utf-16")),
}


@pytest.fixture
def clean(save):
    return content(pycoflow.read(save("clean.csv", CLEAN)))


def test_the_clean_table(clean):
    assert list(clean) == ["map", "007", "7"]
    assert clean["map"]["flows"] == [("é", "b", 1.5), ("é", "c", 40)]
    assert clean["007"]["flows"] == [("b", "NA", 2500)]
    assert (clean["map"]["weight"], clean["007"]["release"]) == (2, 3.25)
    assert clean["7"]["after"] == ["007", "map"]


@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved(save, clean, how):
    assert content(pycoflow.read(save("flows", SAVED[how]))) == clean


def test_names_are_numbered_across_blocks(save, clean, monkeypatch):
    monkeypatch.setattr("pycoflow.formats.tables.cells._BLOCK", 2)
    assert content(pycoflow.read(save("flows.csv", CLEAN))) == clean


def test_code_pages(save, clean):
    with pytest.warns(pycoflow.InputWarning, match="Windows-1252"):
        assert content(pycoflow.read(save("west.csv", CLEAN.encode("cp1252")))) == clean
    east = save("east.csv", CLEAN.replace("é", "узел").encode("cp1251"))
    assert "узел" in pycoflow.read(east, encoding="cp1251").port_names


def test_a_workbook(tmp_path, clean):
    with xlsxwriter.Workbook(tmp_path / "flows.xlsx") as book:
        book.add_worksheet("notes").write(0, 0, "Read me first")
        sheet = book.add_worksheet("flows")
        sheet.write(0, 0, "Traffic")
        for r, row in enumerate(ROWS):
            for c, cell in enumerate(row):
                number = re.fullmatch(r"[\d.]+", cell) and cell != "007"
                sheet.write(r + 2, c + 1, float(cell) if number else cell)
    assert content(pycoflow.read(tmp_path / "flows.xlsx")) == clean


def test_a_workbook_keeps_its_digits_and_dates(tmp_path):
    moment = dt.datetime(2024, 5, 1, 12, 0, 3)
    frame = {"coflow": ["a"], "src": [1], "dst": [2], "size": [1 / 3e7], "release": [moment]}
    pl.DataFrame(frame).write_excel(tmp_path / "flows.xlsx")
    instance = pycoflow.read(tmp_path / "flows.xlsx")
    assert instance.flow_size[0] == pytest.approx(1 / 3e7, 1e-14, 0)
    assert instance.release[0] == moment.replace(tzinfo=dt.UTC).timestamp() * 1000
    assert instance.port_names == ("1", "2")


def test_an_error_in_a_workbook_is_not_silently_a_default(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "flows.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["coflow", "src", "dst", "size", "weight"])
        sheet.write_row(1, 0, ["a", "x", "y", 3])
        sheet.write_formula("E2", "=1/0", None, "#DIV/0!")
    with pytest.warns(pycoflow.InputWarning, match="cell E2: an error"):
        pycoflow.read(tmp_path / "flows.xlsx")


def test_parquet_and_frames(save, tmp_path, clean):
    path, text = save("flows.csv", CLEAN), {"coflow": pl.String}
    frame = pl.read_csv(path, schema_overrides=text)
    frame.write_parquet(tmp_path / "flows.parquet")
    assert content(pycoflow.read(tmp_path / "flows.parquet")) == clean
    theirs = pd.read_csv(path, dtype={"coflow": str}, keep_default_na=False, na_values=[""])
    listed = frame.with_columns(pl.col("after").str.split(" "))
    for given in (frame, listed, theirs, frame.to_dict(as_series=False)):
        assert content(pycoflow.from_frame(given)) == clean


def test_a_large_file_reads_the_same_clean_or_not(save):
    rows = "".join(f"{k // 50:04},p{k % 7},{k % 11},{k % 13}.5\n" for k in range(300_000))
    text = "coflow,src,dst,size\n" + rows
    quick, other = (
        pycoflow.read(save("flows.csv", t)) for t in (text, text.replace("\n", " \r\n"))
    )
    assert quick.coflow_ids == other.coflow_ids and quick.coflow_ids[7] == "0007"
    assert quick.flow_size.tolist() == other.flow_size.tolist()
    with pytest.raises(pycoflow.InputError, match="line 300002: size"):
        pycoflow.read(save("flows.csv", text + "1,a,b,-4\n"))


@pytest.mark.parametrize(
    ("header", "cells", "duration", "release"),
    [
        ("size_mb,release_s", "2,1.5", 16, 1500),
        ("Size (GiB),Arrival [ms]", "1,3", 2**30 / 125_000, 3),
        ("bytes,arrival", "250000,200ms", 2, 200),
        ("size,release", "1.5 GiB,2 min", 1.5 * 2**30 / 125_000, 120_000),
        ("sizeMB,release", "500 KB,1970-01-01T01:00:02+01:00", 4, 2000),
        ("size_mb,release", "1,1970-01-02 00:00:00.5", 8, 86_400_500),
    ],
)
def test_units(save, header, cells, duration, release):
    read = content(pycoflow.read(save("f.csv", f"coflow,src,dst,{header}\nk,a,b,{cells}\n")))["k"]
    assert (read["flows"][0][2], read["release"]) == pytest.approx((duration, release))


@pytest.mark.parametrize(("rate", "duration"), [("100Gbps", 0.08), ("500 MB/s", 2), (4, 0.25)])
def test_rates(save, rate, duration):
    instance = pycoflow.read(save("f.csv", "coflow,src,dst,size_mb\nk,a,b,1\n"), rate=rate)
    assert pycoflow.solve(instance).value == pytest.approx(duration)


def test_a_remark_under_the_table_is_named(save):
    with pytest.warns(pycoflow.InputWarning, match='line 6: "Exported today" has no other cells'):
        pycoflow.read(save("f.csv", CLEAN + "Exported today\n"))


def test_an_unknown_column_is_named(save):
    with pytest.warns(pycoflow.InputWarning, match='"weigth" is ignored. Did you mean "weight"'):
        pycoflow.read(save("f.csv", CLEAN.replace("weight", "weigth")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("coflow,src,size\na,b,1\n", "line 1: .* dst is missing"),
        ("coflow,src,source,dst,size\n", 'both mean "src"'),
        (CLEAN + "x,a,b,-1\n", "line 6: size .*-1"),
        (CLEAN + "x,a,b,inf\n", "line 6: size must be finite"),
        (CLEAN + "x,a,b,NaN\n", "line 6: size must be finite"),
        (CLEAN + "x,a,b,1e-320\n", "line 6: size .* is below 1e-30"),
        (CLEAN + "x,a,,1\n", "line 6: the dst cell is empty"),
        (CLEAN + "x,a,b,1,,,,more\n", "line 6: the row has 8 cells"),
        (CLEAN + 'x,a,b,1,,,"map\ny,a,b,1\n', "line 6: a quote is opened"),
        (CLEAN + "map,a,b,1,,3\n", "line 6: .*weight"),
        (CLEAN + "x,a,b,1,,,mpa\n", 'line 6: .*"mpa", which does not exist. Did you mean "map"'),
        (CLEAN + "map,a,b,1,,,7\n", 'cycle.*"map".*"7"'),
        (CLEAN + 'x,a,b,"1,5"\n', "decimal comma, but"),
        ("coflow;src;dst;size\na;b;c;1,234\n", "line 2: .* is ambiguous"),
        (CLEAN + "x,a,b,1 GB\n", "line 2: .* has no unit"),
        ("coflow,src,dst,size\na,b,c,3 Gb\n", "bits or bytes"),
        ("coflow,src,dst,size\na,b,c,3 ms\n", "not a unit of size"),
        ("coflow,src,dst,size,release\na,b,c,3,01/02/2024\n", "or an ISO time"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
    ],
)
def test_what_is_wrong_is_named(save, text, message):
    with pytest.raises(pycoflow.InputError, match=f"flows.csv.*{message}"):
        pycoflow.read(save("flows.csv", text))


def test_a_coflow_table_overrides_only_its_filled_cells(save, clean):
    flows = save("flows.csv", CLEAN)
    table = save("jobs.csv", "coflow,release,weight,job,job_weight\nmap,9,,j,4\n007,,5,j,\n")
    clean["map"] |= {"release": 9, "job": "j", "job_weight": 4}
    clean["007"] |= {"weight": 5, "job": "j", "job_weight": 4}
    assert content(pycoflow.read(flows, coflows=table)) == clean
    assert not pycoflow.read(flows, coflows=table, zero_release=True).release.any()
    with pytest.raises(pycoflow.InputError, match=r'jobs.csv, line 2: coflow "mop" is not in'):
        pycoflow.read(flows, coflows=save("jobs.csv", "coflow,weight\nmop,2\n"))
