"""Reading JUnit XML, as runners write it and as downloads leave it."""

import gzip
import pickle
from pathlib import Path

import pytest

from pytest_teststrata.ci import read_reports
from pytest_teststrata.policy.files import InputError
from tests.support.shell import write

CASE = '<testcase classname="tests.test_a" name="test_é">{}</testcase>'
SUITE = '<testsuites><testsuite tests="1">{}</testsuite></testsuites>'
REPORT = SUITE.format(CASE.format('<skipped message="größer"/>'))
DECLARED = '<?xml version="1.0" encoding="{}"?>\n' + REPORT
COVERAGE = '<?xml version="1.0" ?>\n<!DOCTYPE coverage SYSTEM "coverage-04.dtd"><coverage/>'


def read(folder, content):
    path = folder / "report.xml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_reports([path])


def cases(reports):
    return [case for run in reports.runs for case in run.cases]


@pytest.mark.parametrize(
    ("inside", "why_not"),
    [
        ("", ""),
        ("<system-out>&lt;skipped/&gt;</system-out>", ""),
        ('<failure message="assert 0"/>', ""),
        ('<error message="failed on setup"/>', ""),
        ('<skipped type="pytest.xfail" message="bug"/>', ""),
        ('<skipped type="XFAIL" message="expected failure: x"/>', ""),
        ('<skipped message="xfail-marked test passes unexpectedly"/>', ""),
        ('<skipped message="one subtest"/><failure/>', ""),
        ('<skipped message="one subtest"/><skipped message="another"/>', ""),
        ('<skipped type="pytest.xfail" message="[NOTRUN] dies"/>', "xfail(run=False): dies"),
        ('<skipped type="pytest.skip" message="no&#10;  GPU">a.py:1</skipped>', "skipped: no GPU"),
        ("<skipped><![CDATA[in the text]]></skipped>", "skipped: in the text"),
        ("<skipped/>", "skipped: no reason given"),
        ('<error message="collection failure"/>' * 2, "could not be collected"),
    ],
)
def test_whether_a_case_ran(tmp_path, inside, why_not):
    [case] = cases(read(tmp_path, SUITE.format(CASE.format(inside))))

    assert case.why_not == why_not


def test_a_module_that_was_skipped_whole(tmp_path):
    place = ("C:\\it's\\test_a.py", 7, "Skipped: could not import 'lxml': No module named 'lxml'")
    skip = f'<skipped message="collection skipped">{place}</skipped>'

    reports = read(tmp_path, SUITE.format(f'<testcase name="test_a">{skip}</testcase><testcase/>'))

    assert cases(reports) == [("", "test_a", "", "skipped: could not import 'lxml'", True, 7)]
    assert pickle.loads(pickle.dumps(reports)) == reports


@pytest.mark.parametrize(
    ("declared", "actual"),
    [
        *((name, name) for name in ("utf-8", "iso-8859-1", "windows-1252", "utf-16")),
        *(("utf-8", "utf-8-sig"), ("utf-16", "utf-16-be")),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_every_encoding_gives_the_same(tmp_path, declared, actual, newline):
    [case] = cases(read(tmp_path, DECLARED.format(declared).replace("\n", newline).encode(actual)))

    assert (case.name, case.why_not) == ("test_é", "skipped: größer")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("\ufeff \n", "is empty"),
        (COVERAGE, "but a coverage report"),
        ("<!doctype html><p>Not found", "but an HTML page"),
        ("<html><br></html>", "but an HTML page"),
        ("<project/>", "but a document of <project>"),
        ('{"tests": []}', "but JSON"),
        ("404: Not Found", "but text that begins with '404: Not Found'"),
        (b"PK\x03\x04\xff", "but a zip archive; unpack it"),
        (gzip.compress(b"", mtime=0), "gzip; unpack it"),
        ('<!DOCTYPE testsuites [<!ENTITY a "b">]>' + REPORT, "has a DOCTYPE"),
        (f"<!-- a -->\n<!DOCTYPE testsuites>{REPORT}".encode("utf-16"), ":2: has a DOCTYPE"),
        (SUITE.format("&a;"), "undefined entity"),
        (REPORT + REPORT, "not well-formed XML: junk after"),
        (DECLARED.format("utf-8").encode("cp1252"), ":2: is not well-formed XML: a character"),
        (DECLARED.format("utf-8").encode("utf-32"), "not valid in its encoding"),
        (DECLARED.format("utf-8").encode("utf-16"), "not in the encoding that it declares"),
        (DECLARED.format("utf-16"), "not in the encoding that it declares"),
        (DECLARED.format("gb18030").encode("gb18030"), "declares an encoding that can't be read"),
        (DECLARED.format("klingon"), "unknown encoding: klingon"),
        (DECLARED.format("zlib"), "'zlib' is not a text encoding"),
    ],
)
def test_a_file_that_is_no_report_gets_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError) as caught:
        read(tmp_path, content)

    assert str(caught.value).startswith(f"{tmp_path / 'report.xml'}:")
    assert cause in str(caught.value)


def test_a_report_that_is_cut_off_anywhere_is_refused_also_in_a_folder(tmp_path):
    whole = DECLARED.format("utf-8").encode()
    write(tmp_path, {"good.xml": REPORT})

    for length in range(1, len(whole)):
        (tmp_path / "cut.xml").write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"cut\.xml:\d: is cut off"):
            read_reports([tmp_path])


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("pytest_teststrata.ci.junit.reports.MAX_BYTES", len(REPORT.encode()))

    assert cases(read(tmp_path, REPORT))
    with pytest.raises(InputError, match="over the limit of"):
        read(tmp_path, REPORT + "\n")


@pytest.fixture
def artifacts(tmp_path):
    files = {"a/junit.xml": REPORT, "b/c/TEST-b.XML": REPORT, "a/coverage.xml": COVERAGE}
    files |= {"a/._junit.xml": b"\0\5", "a/log.txt": "x", "packed/all.zip": b"PK\x03\x04"}
    return write(tmp_path / "run[1]", files | {"other/coverage.xml": COVERAGE})


@pytest.mark.parametrize(
    ("given", "found"),
    [
        (["."], ["junit.xml", "TEST-b.XML"]),
        (["a", "a/junit.xml", "b/../a"], ["junit.xml"]),
        (["a/*.xml"], ["junit.xml"]),
        (["a/*"], ["junit.xml"]),
        (["[ab]"], ["junit.xml", "TEST-b.XML"]),
        (["**/junit.xml"], ["junit.xml"]),
    ],
)
def test_folders_and_patterns(artifacts, given, found):
    reports = read_reports([artifacts / path for path in given])

    assert [Path(file).name for file in reports.files] == found
    assert bool(reports.remarks) == (given != ["**/junit.xml"])
    assert all("coverage.xml is not JUnit XML" in remark for remark in reports.remarks)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("gone.xml", "does not exist"),
        ("gone/*.xml", "matches no file"),
        ("other", "holds no JUnit report: .*a coverage report"),
        ("packed", "holds no JUnit report: unpack .*all.zip"),
        ("a/coverage.xml", "a coverage report"),
    ],
)
def test_a_path_without_a_report_is_an_error_beside_good_ones(artifacts, given, cause):
    with pytest.raises(InputError, match=cause):
        read_reports([artifacts / "b", artifacts / given])
